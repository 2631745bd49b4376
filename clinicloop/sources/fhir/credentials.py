"""The key and the signed assertion of SMART Backend Services."""

import hashlib
import json
import time
import uuid
from pathlib import Path
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from jwt.algorithms import ECAlgorithm, RSAAlgorithm
from jwt.utils import base64url_encode

from clinicloop.common.errors import ClinicError

_ASSERTION_SECONDS = 240  # of the five minutes allowed, in case our clock is ahead
_MAX_KEY_BYTES = 2**16


class SigningKey:
    """A private key, from a PEM file or a JSON Web Key, and the id that the server knows it by."""

    def __init__(self, path: Path, key_id: str | None) -> None:
        key, own_id = _read_key(path)
        if isinstance(key, rsa.RSAPrivateKey):
            self._algorithm, public = "RS384", RSAAlgorithm.to_jwk(key.public_key(), as_dict=True)
        elif isinstance(key, ec.EllipticCurvePrivateKey) and isinstance(key.curve, ec.SECP384R1):
            self._algorithm, public = "ES384", ECAlgorithm.to_jwk(key.public_key(), as_dict=True)
        else:
            raise ClinicError(f"{path} is neither a private RSA key nor one on the curve P-384.")
        self._key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey = key
        self._public = {n: public[n] for n in ("crv", "e", "kty", "n", "x", "y") if n in public}
        # RFC 7638's thumbprint
        digest = hashlib.sha256(json.dumps(self._public, separators=(",", ":")).encode()).digest()
        self._id = key_id or own_id or base64url_encode(digest).decode()

    def public_key_set(self) -> dict[str, Any]:
        """What the server's administrator registers for the client."""
        return {"keys": [self._public | {"kid": self._id, "alg": self._algorithm, "use": "sig"}]}

    def token_request(self, client_id: str, token_url: str, scope: str) -> dict[str, str]:
        """The form that asks for a token. Its assertion is good once, and only at that address."""
        claims = {
            "iss": client_id,
            "sub": client_id,
            "aud": token_url,
            "jti": str(uuid.uuid4()),
            "exp": int(time.time()) + _ASSERTION_SECONDS,
        }
        return {
            "grant_type": "client_credentials",
            "scope": scope,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": jwt.encode(claims, self._key, self._algorithm, {"kid": self._id}),
        }


def _read_key(path: Path) -> tuple[object, str | None]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_KEY_BYTES).removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise ClinicError(f"Cannot read the key_file {path}: {error.strerror}.") from None
    try:
        if not content.startswith(b"{"):
            return load_pem_private_key(content, password=None), None
        document = json.loads(content)
        private = next(each for each in document.get("keys", [document]) if "d" in each)
        return jwt.PyJWK(private).key, private.get("kid")
    except (ValueError, TypeError, StopIteration, UnsupportedAlgorithm, jwt.PyJWTError):
        raise ClinicError(
            f"{path} holds no private key that can be read; give a PEM file with no passphrase, "
            "or a JSON Web Key."
        ) from None
