"""The user's certificate, which the service presents."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from pabtool.errors import PabError


@dataclass(frozen=True)
class Tls:
    """PEM files: the certificate followed by its chain, and the key. They may be one file."""

    certificate: Path
    key: Path

    def context(self) -> ssl.SSLContext:
        """From the files as they are at present."""
        for file in (self.certificate, self.key):
            try:
                file.open("rb").close()
            except OSError as error:
                raise PabError(f"cannot read {file}: {error.strerror}") from None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password=self._refuse_passphrase)
        except ssl.SSLError as error:
            if error.reason == "KEY_VALUES_MISMATCH":
                raise PabError(f"{self.key} is not the key of {self.certificate}") from None
            raise PabError(
                f"cannot use the certificate {self.certificate} with the key {self.key} "
                f"({error.reason or 'not PEM'}); give PEM files with --tls-cert and --tls-key"
            ) from None
        return context

    def ends(self) -> float | None:
        """When the certificate ends, in seconds since 1970; None while it cannot be read."""
        from cryptography.x509 import load_pem_x509_certificates

        try:
            chain = load_pem_x509_certificates(self.certificate.read_bytes())
        except (OSError, ValueError):
            return None
        return chain[0].not_valid_after_utc.timestamp()

    def _refuse_passphrase(self) -> str:
        raise PabError(f"{self.key} has a passphrase; `openssl pkey -in KEY -out NEW` removes it")


def load_tls(certificate: Path | None, key: Path | None = None) -> Tls | None:
    """From the options `--tls-cert` and `--tls-key`, checked; None without them."""
    if certificate is None:
        if key is not None:
            raise PabError("--tls-key needs its certificate: give that with --tls-cert")
        return None
    # Links stay links: a renewal usually points them at new files.
    tls = Tls(certificate.absolute(), (key or certificate).absolute())
    tls.context()
    return tls
