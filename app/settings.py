"""Configuration, read from RACKFIT_* environment variables. docs/operations.md describes each."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _split(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


Tokens = Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RACKFIT_", env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str = "sqlite:///rackfit.db"
    write_tokens: Tokens = []
    read_tokens: Tokens = []
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    max_queued_jobs: int = Field(1000, ge=1)
    job_retention_s: float = Field(7 * 24 * 3600, gt=0)
    worker_timeout_s: float = Field(10, ge=1)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def needs_token(self) -> bool:
        return bool(self.write_tokens or self.read_tokens)
