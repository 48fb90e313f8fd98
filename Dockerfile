FROM python:3.13-slim

# Kernels for a generic processor, so that those compiled here are valid wherever the image runs.
ENV NUMBA_CPU_NAME=generic \
    RACKFIT_CACHE_DIR=/var/cache/rackfit \
    PYTHONUNBUFFERED=1

WORKDIR /src
COPY requirements.txt ./
RUN pip install --no-cache-dir --requirement requirements.txt

COPY pyproject.toml README.md ./
COPY app app
COPY migrations migrations
RUN pip install --no-cache-dir --no-deps . \
    && useradd --uid 10001 --user-group --create-home rackfit \
    && install --directory --owner rackfit --group rackfit /data "$RACKFIT_CACHE_DIR"

USER 10001:10001
WORKDIR /data
# As the user that runs them: Numba reads a cache only where it may also write.
RUN python -c "from app.solver.warm import warm_up; warm_up()"

EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["rackfit"]
CMD ["serve", "--host", "0.0.0.0"]
