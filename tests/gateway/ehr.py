"""An EHR that signs its calls, and a client of the gate over HTTP."""

import json
import time
import uuid

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

from sagdb.gateway import create_app
from tests.mail.post import MAIL

URL = MAIL["gateway_url"]
ISSUER = "https://ehr.hospital.example"
TOKEN = "a-made-up-token-of-32-characters"
ACCESS_TOKEN = "the-ehrs-own-access-token"


class Signer:
    def __init__(self, kid="one", key=None, algorithm="ES384"):
        self.kid, self.key, self.algorithm = kid, key or ec.generate_private_key(ec.SECP384R1()), algorithm

    @property
    def jwk(self):
        return jwt.get_algorithm_by_name(self.algorithm).to_jwk(self.key.public_key(), as_dict=True) | {"kid": self.kid}

    def signature(self, signed):
        return jwt.get_algorithm_by_name(self.algorithm).sign(signed, self.key)

    def token(self, url, header=None, **changes):
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": url, "iat": now, "exp": now + 300, "jti": str(uuid.uuid4())} | changes
        claims = {name: claim for name, claim in claims.items() if claim is not None}
        return jwt.api_jws.encode(
            json.dumps(claims).encode(), self.key, self.algorithm, {"kid": self.kid} | (header or {})
        )


def jwks(*signers):
    return json.dumps({"keys": [signer.jwk for signer in signers]})


def view(user, patient, **more):
    """A patient-view request in the specification's shape."""
    return {
        "hook": "patient-view",
        "hookInstance": str(uuid.uuid4()),
        "fhirServer": f"{ISSUER}/fhir",
        "fhirAuthorization": {"access_token": ACCESS_TOKEN, "token_type": "Bearer", "expires_in": 300},
        "context": {"userId": user if isinstance(user, str) else f"Practitioner/{user}", "patientId": str(patient)},
    } | more


class Ehr:
    """It calls a gateway of its own, which reads its keys from `keys`."""

    def __init__(self, site, keys, signer):
        self.signer = signer
        self.client = create_app(site.dsn("app"), URL, issuers=[f"{ISSUER}={keys}"]).test_client()

    def call(self, path="", body=None, token=None):
        url = f"{URL}/cds-services{path}"
        headers = {"Authorization": f"Bearer {self.signer.token(url) if token is None else token}"}
        return self.client.open(url, method="GET" if body is None else "POST", json=body, headers=headers)

    def cards(self, *arguments, **more):
        answer = self.call("/sagdb", view(*arguments, **more))
        assert answer.status_code == 200, answer.text
        return answer.json["cards"]
