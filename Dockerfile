# One image for spanservers, timeslaves and the operator.
#
# Packages come from the index. To build with no network, put their wheels and hatchling's in
# wheels/ and pass --build-arg PIP_NO_INDEX=1.
ARG BASE_IMAGE=python:3.11-slim

FROM $BASE_IMAGE AS build
ARG PIP_NO_INDEX=0
ENV PATH=/opt/truespan/bin:$PATH PIP_FIND_LINKS=/wheels PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/truespan
WORKDIR /source

# The dependencies come first, so that a change of source does not install them again. A pattern
# may match nothing, which makes wheels/ optional.
COPY requirements.txt wheel[s] /wheels/
COPY pyproject.toml ./
RUN python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*project["dependencies"], sep="\n")' >dependencies.txt \
 && pip install --constraint /wheels/requirements.txt --requirement dependencies.txt

COPY README.md LICENSE ./
COPY node node
COPY operator operator
RUN pip install --no-deps . && pip uninstall --yes pip setuptools

FROM $BASE_IMAGE
COPY --from=build /opt/truespan /opt/truespan
ENV PATH=/opt/truespan/bin:$PATH PYTHONUNBUFFERED=1
# Where `truespan up` keeps its data.
RUN install --directory --owner 10001 --group 10001 /data
WORKDIR /data
USER 10001:10001
ENTRYPOINT ["truespan"]
