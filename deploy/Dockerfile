FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt hatch_build.py package.json README.md LICENSE ./
COPY shared shared
COPY gateway gateway
COPY services services
COPY migrations migrations
RUN python -m venv /opt/vitalward && /opt/vitalward/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
# A new volume takes its owner from the folder that it is first mounted on.
RUN useradd --uid 10001 --create-home vitalward \
    && for part in authority postgres valkey mosquitto services prometheus grafana; do \
        install -d -o vitalward -g vitalward -m 700 "/secrets/$part"; \
    done \
    && install -d -o vitalward -g vitalward -m 700 /var/lib/prometheus
COPY --from=build /opt/vitalward /opt/vitalward
ENV PATH=/opt/vitalward/bin:$PATH NUMBA_CACHE_DIR=/home/vitalward/numba OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /home/vitalward
# Compiled now, as a new container would take minutes over it before its first alarm. It holds for this kind of CPU.
RUN ["python", "-m", "vitalward_services.worker.warming"]
ENTRYPOINT ["vitalward"]
