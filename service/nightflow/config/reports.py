"""Configuration of reports that are sent by e-mail."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from nightflow.config.values import Listen
from nightflow.language import Language
from nightflow_drivers.settings import LocalPath, Secret, Settings

Every = Literal["week", "month"]
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


def _check_address(address: str) -> str:
    if not _ADDRESS.fullmatch(address):
        raise ValueError('should be one address in Latin letters, such as "duty@example.org"')
    return address


_Address = Annotated[str, AfterValidator(_check_address)]


class Mail(Settings):
    """`[mail]`."""

    server: Listen
    """The SMTP server, as `HOST:PORT`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """`starttls` is usual on port 587, and `tls` on 465. `none` is for a relay on the site."""
    sender: _Address = Field(alias="from")
    """The address that reports come from."""
    username: str | None = None
    """The account, if the server asks for one."""
    password: Secret | None = None
    """Its password."""
    ca_file: LocalPath | None = None
    """Certificates that the server is checked against. Unset: the system's."""

    @model_validator(mode="after")
    def _can_sign_in(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("set both username and password, or neither")
        if self.password is not None:
            if not f"{self.username}{self.password.get_secret_value()}".isascii():
                raise ValueError("username and password should be in Latin letters")
            if self.security == "none" and not self.server.is_loopback:
                raise ValueError('security = "none" would send the password in the clear')
        return self


class Report(Settings):
    """`[reports.NAME]`."""

    every: Every
    """A week's report is sent on Monday, and a month's on the 1st."""
    to: tuple[_Address, ...] = Field(min_length=1)
    """The addresses that it is sent to."""
    group: str | None = None
    """A name in `[groups]`. Unset: the whole utility."""
    hour: int = Field(7, ge=1, le=23)
    """The local hour at which it is sent."""
    language: Language = "en"
    """The language of the report."""
