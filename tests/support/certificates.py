"""Keys and certificates for tests of TLS, made by openssl."""

from ryu_mood_app.lab.process import run
from tests.support.lab import require


def make_certificate(folder, name, subject=None, *, issuer=None):
    """Write NAME.key and NAME.pem. With no `issuer` it is an authority; else it is for 127.0.0.1."""
    require("openssl")
    words = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    words += [
        "-subj",
        subject or f"/CN={name}",
        "-keyout",
        folder / f"{name}.key",
        "-out",
        folder / f"{name}.pem",
    ]
    if issuer:
        words += ["-CA", folder / f"{issuer}.pem", "-CAkey", folder / f"{issuer}.key"]
        words += ["-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"]
    else:
        words += ["-addext", "keyUsage=critical,keyCertSign"]
    run(words)
