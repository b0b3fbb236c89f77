"""Configuration of notices."""

from base64 import b64decode
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from nightflow.alarms.steps import Topic
from nightflow.alarms.types import Alarm, Kind, Severity
from nightflow.language import Language
from nightflow_drivers.settings import LocalPath, Secret, Settings

LINK_PREFIX = "notify."
_LEAST_SECRET = 16
_ENCODED = "whsec_"


class Target(Settings):
    """`[notify.NAME]`. Addresses are secrets too: they often hold a token."""

    webhook: Secret | None = None
    """An HTTP or HTTPS address to post to, with `USER:PASSWORD@` if need be."""
    secret: Secret | None = None
    """Signs the webhook: at least 16 characters, or `whsec_` and base64."""
    ca_file: LocalPath | None = None
    """Certificates that the webhook's server is checked against. Unset: the system's."""
    apprise: Secret | None = None
    """An apprise address, such as `mailtos://USER:PASSWORD@HOST`. Needs the `notify` extra."""
    severity: Severity = "warning"
    """The lowest severity that is sent."""
    zones: tuple[str, ...] = ()
    """Only these zones' alarms, and those of no zone, such as the disk's. Empty: all."""
    kinds: tuple[Kind, ...] = ()
    """Only these kinds of alarm. Empty: all."""
    alarms: bool = True
    """Send alarms. False for a target that takes only `steps`."""
    steps: tuple[Topic, ...] = ()
    """Also send the journal's steps on these topics, such as `leak` for a work-order system."""
    cleared: bool = True
    """Also send the return to normal."""
    language: Language = "en"
    """The language of the notices."""
    timeout_s: float = Field(10, gt=0, le=60)
    """How long one attempt to send may take."""

    @field_validator("webhook")
    @classmethod
    def _is_http(cls, url: SecretStr | None) -> SecretStr | None:
        text = url.get_secret_value() if url else ""
        try:
            parts = urlsplit(text)
            is_good = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_good = False
        if not is_good or not text.isprintable():
            raise ValueError('should be an address such as "https://example.org/hook"')
        return url

    @field_validator("secret")
    @classmethod
    def _decodes(cls, secret: SecretStr) -> SecretStr:
        try:
            _key(secret)
        except ValueError:
            raise ValueError(f'what follows "{_ENCODED}" should be base64') from None
        return secret

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.webhook is None) == (self.apprise is None):
            raise ValueError("set one of webhook and apprise")
        if self.apprise is not None and not self.apprise:
            raise ValueError("apprise is empty")
        if self.webhook is None and (self.secret is not None or self.ca_file):
            raise ValueError("secret and ca_file are for a webhook")
        if self.webhook and len(self.secret or "") < _LEAST_SECRET:
            raise ValueError(
                f"a webhook is signed: set secret, of at least {_LEAST_SECRET} characters"
            )
        return self

    @property
    def key(self) -> bytes:
        """What a webhook is signed with."""
        return _key(self.secret) if self.secret else b""

    def wants(self, alarm: Alarm, severity: Severity) -> bool:
        """An alarm of no zone, such as a full disk, concerns every zone."""
        return (
            self.alarms
            and self.severity in ("warning", severity)
            and (not self.kinds or alarm.kind in self.kinds)
            and self._covers(alarm.zones)
        )

    def wants_step(self, topic: Topic, zones: tuple[str, ...]) -> bool:
        return topic in self.steps and self._covers(zones)

    def _covers(self, zones: tuple[str, ...]) -> bool:
        return not self.zones or not zones or not set(self.zones).isdisjoint(zones)


def _key(secret: SecretStr) -> bytes:
    text = secret.get_secret_value()
    if text.startswith(_ENCODED):
        return b64decode(text.removeprefix(_ENCODED), validate=True)
    return text.encode()
