"""The certificate authority of one deployment.

The controller's certificate is valid only for a TLS client, and a node's only for a server under
that node's name. So a stolen node can neither command another nor pass for it.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.prober.protocol import CONTROLLER_NAME

LIFETIME = timedelta(days=730)
RENEW_WITHIN = timedelta(days=90)
_AUTHORITY_LIFETIME = timedelta(days=7300)
# A node whose clock is behind would otherwise refuse a new certificate as not yet valid.
_BACKDATE = timedelta(days=365)

_Pair = tuple[x509.Certificate, ec.EllipticCurvePrivateKey]


@dataclass(frozen=True)
class Credentials:
    """The PEM files of one party."""

    certificate: Path
    key: Path


def server_name(node: str) -> str:
    """The name in a node's certificate: a digest, since inventory names need not be DNS names."""
    return hashlib.sha256(node.encode(errors="surrogatepass")).hexdigest()[:32] + ".pabtool.invalid"


class Authority:
    """Issues certificates into `keys/` in a state folder."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "keys"
        self.own = self._files("authority")
        self.controller = self._files("controller")

    def node(self, name: str) -> Credentials:
        return self._files("node-" + server_name(name).partition(".")[0])

    def issue(self, nodes: Iterable[str], renew: bool = False, check: bool = False) -> list[Path]:
        """Give the controller and `nodes` valid certificates; return those that were written.

        One that is missing, damaged or near its end is replaced, and with `renew` all but the
        authority's are. With `check` nothing is written, and the result says what would be.
        """
        parties = {CONTROLLER_NAME: self.controller} | {server_name(n): self.node(n) for n in nodes}
        signer = self._signer()
        due = {
            name: files
            for name, files in parties.items()
            if renew or signer is None or not _is_current(files, signer[0])
        }
        written = [files.certificate for files in due.values()]
        if signer is None:
            written.append(self.own.certificate)
        if check:
            return written
        if signer is None:
            self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.folder.mkdir(mode=0o700, exist_ok=True)
            # The state folder may lie in any repository of the user's.
            write_atomically(self.folder / ".gitignore", "*\n")
            signer = _save(self.own, _new_authority())
        for name, files in due.items():
            _save(files, _new_party(name, signer))
        return written

    def _files(self, stem: str) -> Credentials:
        return Credentials(self.folder / f"{stem}.crt", self.folder / f"{stem}.key")

    def _signer(self) -> _Pair | None:
        if not self.own.certificate.exists():
            return None
        pair = _load(self.own)
        if pair is None:
            raise PabError(
                f"{self.own.certificate} or its key is damaged; restore them, or delete "
                f"{self.folder} and run `pabtool deploy` to give every node new keys"
            )
        return None if _ends_soon(pair[0]) else pair


def expiry(certificate: bytes) -> datetime:
    """When a DER certificate ends."""
    return x509.load_der_x509_certificate(certificate).not_valid_after_utc


def _load(files: Credentials) -> _Pair | None:
    try:
        certificate = x509.load_pem_x509_certificate(files.certificate.read_bytes())
        key = serialization.load_pem_private_key(files.key.read_bytes(), password=None)
    except (FileNotFoundError, ValueError, TypeError):
        return None
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
        return certificate, key
    return None


def _save(files: Credentials, pair: _Pair) -> _Pair:
    certificate, key = pair
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_atomically(files.key, secret, mode=0o600)
    write_atomically(files.certificate, certificate.public_bytes(pem))
    return pair


def _ends_soon(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_after_utc - datetime.now(UTC) < RENEW_WITHIN


def _is_current(files: Credentials, authority: x509.Certificate) -> bool:
    pair = _load(files)
    if pair is None:
        return False
    try:
        pair[0].verify_directly_issued_by(authority)
    except (ValueError, InvalidSignature):
        return False
    return not _ends_soon(pair[0])


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _draft(
    name: x509.Name, key: ec.EllipticCurvePrivateKey, is_authority: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _BACKDATE)
        .not_valid_after(now + (_AUTHORITY_LIFETIME if is_authority else LIFETIME))
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    )


def _new_authority() -> _Pair:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name("pabtool authority")
    return _draft(name, key, is_authority=True).issuer_name(name).sign(key, hashes.SHA256()), key


def _new_party(name: str, signer: _Pair) -> _Pair:
    authority, authority_key = signer
    key = ec.generate_private_key(ec.SECP256R1())
    is_controller = name == CONTROLLER_NAME
    role = ExtendedKeyUsageOID.CLIENT_AUTH if is_controller else ExtendedKeyUsageOID.SERVER_AUTH
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
    draft = (
        _draft(_name(name), key, is_authority=False)
        .issuer_name(authority.subject)
        .add_extension(issuer, critical=False)
        .add_extension(x509.ExtendedKeyUsage([role]), critical=False)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
    )
    return draft.sign(authority_key, hashes.SHA256()), key
