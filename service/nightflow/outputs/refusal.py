"""The body of a reply that refuses a request."""

from nightflow_drivers.messages import code_of


def refusal(detail: str) -> dict[str, object]:
    # It may quote a file's or a request's bytes, which JSON cannot carry.
    text = detail.encode(errors="replace").decode()
    return {"detail": text, "detail_code": code_of(detail if text == detail else text)}
