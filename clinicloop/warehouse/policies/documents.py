"""Immutable JSON documents, addressed by their content."""

import hashlib
import zlib
from typing import Any

import orjson
from sqlalchemy import Connection, select

from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.tables.policies import documents

Document = dict[str, Any]


def digest_of(document: object) -> str:
    return hashlib.sha256(orjson.dumps(document)).hexdigest()


def put_document(connection: Connection, document: Document) -> str:
    text = orjson.dumps(document)
    digest = hashlib.sha256(text).hexdigest()
    row = {"digest": digest, "content": zlib.compress(text)}
    connection.execute(insert_into(connection, documents).on_conflict_do_nothing(), row)
    return digest


def get_document(connection: Connection, digest: str) -> Document:
    query = select(documents.c.content).where(documents.c.digest == digest)
    document: Document = orjson.loads(zlib.decompress(connection.execute(query).scalar_one()))
    return document
