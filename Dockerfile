# pimcqr on Ray's own image, for every node of a cluster. Linted, but never built: see docs/clusters.md.
FROM rayproject/ray:2.61.0-py311-gpu

# Made by the image's own user, so that pip can build there.
RUN mkdir /home/ray/app
WORKDIR /home/ray/app
COPY --chown=ray:users pyproject.toml requirements.txt README.md LICENSE ./
COPY --chown=ray:users pimcqr pimcqr
RUN pip install --no-cache-dir --constraint requirements.txt . && pimcqr --version
COPY --chown=ray:users jobs jobs
