FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/everwas && /opt/everwas/bin/pip install --no-cache-dir -c constraints.txt '.[owl]'

FROM python:3.11-slim
RUN useradd --system --uid 999 everwas && install -d -o everwas -m 700 /data
COPY --from=build /opt/everwas /opt/everwas
ENV PATH=/opt/everwas/bin:$PATH EVERWAS_DATA_DIR=/data
USER 999
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=10); c.request('GET', '/-/health'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["everwas", "serve", "--host", "0.0.0.0"]
