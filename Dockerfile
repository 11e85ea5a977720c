FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md /source/
COPY kith /source/kith
COPY nodes /source/nodes
COPY overlay /source/overlay
COPY protocols /source/protocols
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -r /source \
    && useradd --create-home --uid 1000 kith \
    && install -d -o kith -g kith /data

USER kith
WORKDIR /home/kith
ENV KITH_HOME=/home/kith/node
ENTRYPOINT ["kith"]
