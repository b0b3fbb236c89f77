"""One attempt to send a report by e-mail."""

import smtplib
import ssl
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from hashlib import sha256

from nightflow.config.reports import Mail
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.report.periods import Period
from nightflow.outputs.report.utility_page import Worded

_TIMEOUT_S = 20
_MOST_REASON = 200


def compose(
    mail: Mail, name: str, to: tuple[str, ...], period: Period, report: Worded, now_s: float
) -> EmailMessage:
    """Every attempt has the same id, so a mailbox can drop one that came twice."""
    email = EmailMessage(SMTP.clone(cte_type="7bit"))
    digest = sha256(repr((name, report.subject, to)).encode()).hexdigest()[:32]
    email["Message-ID"] = f"<{digest}@{mail.sender.partition('@')[2]}>"
    email["From"], email["To"], email["Subject"] = mail.sender, ", ".join(to), report.subject
    email["Date"], email["Auto-Submitted"] = formatdate(now_s), "auto-generated"
    email.set_content(report.text)
    email.add_attachment(report.html, subtype="html", filename=period.file_name)
    return email


def send(mail: Mail, email: EmailMessage) -> list[str]:
    """The addresses that the server refused while it took others. Raises `Undelivered`."""
    try:
        context = ssl.create_default_context(cafile=mail.ca_file)
        server = (
            smtplib.SMTP_SSL(*mail.server, timeout=_TIMEOUT_S, context=context)
            if mail.security == "tls"
            else smtplib.SMTP(*mail.server, timeout=_TIMEOUT_S)
        )
        with closing(server):
            if mail.security == "starttls":
                server.starttls(context=context)
            if mail.username is not None and mail.password is not None:
                server.login(mail.username, mail.password.get_secret_value())
            refused = server.send_message(email)
            with suppress(OSError):  # it has been taken, however the session ends
                server.quit()
            return list(refused)
    except (OSError, UnicodeError) as error:
        raise Undelivered(" ".join(_reason(error).split())[:_MOST_REASON]) from None


def _reason(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        error = smtplib.SMTPResponseException(*next(iter(error.recipients.values())))
    if isinstance(error, smtplib.SMTPResponseException):
        said = error.smtp_error
        return (
            f"{error.smtp_code} {said if isinstance(said, str) else said.decode(errors='replace')}"
        )
    return getattr(error, "strerror", None) or str(error)
