-- Runs once, when the volume is new. Neither role can open the other's database.
\getenv warehouse_password WAREHOUSE_PASSWORD
\getenv airflow_password AIRFLOW_DATABASE_PASSWORD

CREATE ROLE clinicloop LOGIN PASSWORD :'warehouse_password';
CREATE DATABASE clinicloop OWNER clinicloop;
REVOKE ALL ON DATABASE clinicloop FROM PUBLIC;

CREATE ROLE airflow LOGIN PASSWORD :'airflow_password';
CREATE DATABASE airflow OWNER airflow;
REVOKE ALL ON DATABASE airflow FROM PUBLIC;
