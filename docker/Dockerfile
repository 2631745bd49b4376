# One image for the listener, the API and Airflow. Build it from the repository's root.
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt ".[celery]"

FROM python:3.11.13-slim-bookworm
# Numba keeps compiled code under the user's home. A new volume takes the owner of its folder.
RUN useradd --uid 10001 --user-group --create-home clinicloop \
    && install -d -o clinicloop -g clinicloop /var/lib/airflow /var/lib/airflow/logs
COPY --from=build /opt/venv /opt/venv
COPY --from=build /source/dags /opt/dags
ENV PATH=/opt/venv/bin:$PATH
ENV PYTHONUNBUFFERED=1
ENV CLINICLOOP_HOME=/etc/clinicloop
ENV AIRFLOW_HOME=/var/lib/airflow
ENV AIRFLOW__CORE__DAGS_FOLDER=/opt/dags
USER 10001:10001
WORKDIR /home/clinicloop
CMD ["clinicloop", "--help"]
