"""The documents that the service answers with."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from app.schemas.application import Application, CrossTraffic, RuleName
from app.schemas.quantities import AS_GIVEN
from app.schemas.requests import LABELS, NAME, PRIORITY, Formulation, JobKind
from app.schemas.topology import NetworkName, ServerState, State

Item = TypeVar("Item")
Number = Annotated[int | float, AS_GIVEN]
JobStatus = Literal["queued", "running", "succeeded", "infeasible", "timed_out", "partial", "cancelled", "failed"]
CauseKind = Literal["attribute", "server_count", "resource", "link", "storage", "rule", "moves"]
StageState = Literal["pending", "confirmed", "aborted", "released", "superseded"]
Rule = RuleName


class Response(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)


def _optional(description: str | None = None, alias: str | None = None) -> Any:
    """A field that is left out where it does not apply."""
    return Field(None, alias=alias, description=description, exclude_if=lambda value: value is None)


class Page(Response, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")


class Stored(Response):
    name: str
    updated_at: datetime


class StoredTopology(Stored):
    servers: int
    switches: int
    links: int
    warnings: list[str] | None = _optional("After a PUT, what the document revived or undercut.")
    rerouted: list[str] | None = _optional("The ids of the placements that a sync gave new routes.")
    degraded: list[str] | None = _optional("The ids of the placements that a sync left undercut.")


class StoredApplication(Stored):
    components: int
    instances: int


class Cause(Response):
    kind: CauseKind
    detail: str
    placement: str | None = _optional()
    application: str | None = _optional()
    component: str | None = _optional()
    components: list[str] | None = _optional("The components that compete for too few servers.")
    attribute: str | None = _optional()
    nearest: Any = _optional("The nearest value on offer.")
    server: str | None = _optional("The server that is short of a resource, or that more are needed like.")
    resource: str | None = _optional()
    device: str | None = _optional()
    network: NetworkName | None = _optional()
    source: str | None = _optional(alias="from")
    to: str | None = _optional()
    to_application: str | None = _optional()
    rule: Rule | None = _optional()
    add: list[str] | None = _optional("For a rule that is met by adding to the component's field: what to add.")
    short_by: Number | None = _optional()
    max_moves: int | None = _optional("The budget that would make it fit.")


class Explanation(Response):
    summary: str
    causes: list[Cause]
    verified: bool = Field(False, description="Whether the request was solved with every cause remedied.")
    partial_moves: int | None = _optional("How many stranded instances a failover with `partial` would move.")


class Instance(Response):
    application: str
    component: str
    replica: int


class Assignment(Instance):
    server: str


class StoredFile(Response):
    application: str
    name: str
    device: str


class Arc(Response):
    network: NetworkName
    source: str = Field(alias="from")
    to: str


class LinkLoad(Arc):
    mbps: Number
    remaining_mbps: Number


class Cost(Response):
    hop_mbps: Number = Field(description="The sum of all LAN loads: the objective.")
    inter_switch_mbps: Number
    mean_hops: float
    lower_bound: Number = Field(description="A proved bound on `hop_mbps` for the request as it was asked.")
    optimal: bool


class Placement(Response):
    id: str | None
    name: str | None = Field(None, description=NAME)
    labels: dict[str, str] = Field(default_factory=dict, description=LABELS)
    topology: str
    status: Literal["active", "degraded"]
    priority: int = Field(0, description=PRIORITY)
    assignments: list[Assignment]
    stranded: list[Instance] = Field(
        default_factory=list,
        description="The instances on a server that is down, cut off, being drained or unfit.",
    )
    files: list[StoredFile]
    link_loads: list[LinkLoad]
    cost: Cost
    applications: list[Application] = Field(description="The placement's own copy of its applications.")
    traffic: list[CrossTraffic] = Field(description="The traffic between its applications.")
    explanation: Explanation | None = Field(None, description="Why the last repair or drain did not finish.")
    pending: str | None = Field(None, description="The id of the staged job that awaits a confirm or an abort.")
    leaving: list[Assignment] = Field(
        default_factory=list, description="While moves are pending, the old places that are still held."
    )
    created_at: datetime | None = Field(None, description="Null for a new placement in a dry run.")
    updated_at: datetime | None = Field(
        None, description="When a job, a sync or a change of status last changed it."
    )


class PlacedInstance(Instance):
    placement: str | None


class Move(PlacedInstance):
    source: str | None = Field(alias="from")
    to: str | None
    swap: bool = Field(
        False, description="It has room, or keeps the rules, only once later moves are made: see `stop`."
    )
    stop: list[PlacedInstance] | None = _optional("For a swap, the instances to stop first. Each moves later.")


class SolverReport(Response):
    formulation: Formulation
    backend: Literal["scip", "cp_sat"]
    settled_by: str = Field(
        description="What last improved the answer or the bound: checks, search or the backend."
    )
    seconds: float


class Progress(Response):
    hop_mbps: Number | None = Field(description="The cost of the best answer so far.")
    lower_bound: Number


class Job(Response):
    id: str
    kind: JobKind
    status: JobStatus
    topology: str
    dry_run: bool
    staged: bool = Field(False, description="Whether its moves are held until they are confirmed or aborted.")
    applies: str | None = Field(None, description="The id of the dry run whose plan it reserves.")
    placements: list[Placement] = Field(default_factory=list)
    moves: list[Move] = Field(default_factory=list)
    explanation: Explanation | None = None
    solver: SolverReport | None = None
    progress: Progress | None = None
    error: str | None = Field(None, description="Why the job failed or was cancelled.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class StagedPlacement(Response):
    id: str = Field(description="The placement's id.")
    state: StageState = Field(description="`superseded` if a staged failover has taken its moves over.")


class Settlement(Response):
    job: str = Field(description="The staged job's id.")
    placements: list[StagedPlacement] = Field(description="Where each of the job's placements stands now.")


class Event(Response):
    id: int = Field(description="Rises by one from event to event, in the order of the commits.")
    at: datetime = Field(description="When it was written.")
    kind: str = Field(description="Such as `job.ended` or `placement.degraded`. Skip those that you do not know.")
    topology: str = Field(description="The topology's name.")
    actor: str | None = Field(description="The name or the digest of the token behind it; null without tokens.")
    job: str | None = _optional("The id of the job that it is about, or that caused it.")
    placement: str | None = _optional("The placement's id.")
    detail: dict[str, Any] = Field(
        description="Depends on the kind: a status, a name, or the states that were set."
    )


class Events(Response):
    items: list[Event] = Field(description="The oldest first.")
    next: str = Field(description="The cursor to send as `after`, even when there are no items.")


class Path(Response):
    nodes: list[str]
    mbps: Number


class FlowEnd(Response):
    application: str
    node: str = Field(description="The server or the device.")
    component: str | None = _optional()
    replica: int | None = _optional()
    file: str | None = _optional()


class Flow(Response):
    network: NetworkName
    source: FlowEnd = Field(alias="from")
    to: FlowEnd
    mbps: Number
    paths: list[Path] = Field(description="Empty for traffic within one server.")


class ServerCounts(Response):
    total: int
    free: int
    used: int
    unavailable: int = Field(description="Down, in maintenance or cut off from the LAN, whatever they hold.")


class Capacity(Response):
    servers: ServerCounts
    reserved_mbps: dict[NetworkName, Number]


class ServerCapacity(Response):
    name: str
    state: ServerState
    used: bool
    whole: bool = Field(description="Whether one instance holds the whole server.")
    resources: dict[str, Number]
    remaining: dict[str, Number]


class LinkCapacity(Arc):
    state: State
    mbps: Number
    reserved_mbps: Number
    remaining_mbps: Number
    utilisation: float


class DeviceCapacity(Response):
    name: str
    capacity_gb: Number | None
    reserved_gb: Number
    remaining_gb: Number | None


class PlacementHeadroom(Response):
    factor: float | None = Field(description="By how much its traffic can be multiplied; null if it uses no link.")
    link: LinkLoad | None = Field(description="The link that fills first.")


class TopologyHeadroom(Response):
    links: list[LinkCapacity] = Field(description="The most loaded first.")


class Audit(Response):
    consistent: bool
    faults: list[str]


class Health(Response):
    status: Literal["ok"] = "ok"


class InputFault(Response):
    pointer: str
    detail: str


class ProblemDocument(Response):
    """RFC 9457."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[InputFault] | None = _optional()
    placements: list[str] | None = _optional("The placements in the way.")
