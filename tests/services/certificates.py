"""A certificate authority for one test."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_LOOPBACK = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))


class Authority:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self._folder, self._key = folder, ec.generate_private_key(ec.SECP256R1())
        self.file = self._sign("authority", self._key, x509.BasicConstraints(True, None))[0]

    def issue(self, name, host=None):
        """The paths of a certificate and its key, valid for `host` or else for 127.0.0.1."""
        valid_for = x509.SubjectAlternativeName([x509.DNSName(host) if host else _LOOPBACK])
        return self._sign(name, ec.generate_private_key(ec.SECP256R1()), valid_for)

    def _sign(self, name, key, extension):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={n}") for n in ("authority", name))
        validity = (datetime.now(UTC) + timedelta(days) for days in (-1, 1))
        draft = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), *validity
        )
        certificate = draft.add_extension(extension, critical=False).sign(
            self._key, hashes.SHA256()
        )
        pem, paths = (
            serialization.Encoding.PEM,
            [self._folder / f"{name}.{e}" for e in ("crt", "key")],
        )
        paths[0].write_bytes(certificate.public_bytes(pem))
        form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        paths[1].write_bytes(key.private_bytes(pem, *form))
        return tuple(map(str, paths))
