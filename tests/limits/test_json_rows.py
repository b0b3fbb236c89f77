import json

import pytest
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter

from nightflow.outputs.api.json_rows import read_rows

ROW = TypeAdapter(dict)


@pytest.mark.parametrize("indent", [None, 2])
def test_rows_of_any_length_come_out_as_they_went_in(indent):
    rows = [{"name": 'Юг"],{ 💧' * (n * 7 % 900), "more": [n, {}]} for n in range(300)]
    body = json.dumps(rows, ensure_ascii=False, indent=indent).encode("utf-8-sig")
    assert list(read_rows(bytearray(body), ROW)) == rows


@pytest.mark.parametrize("body", [b"[{}", b"[{},]", b"[{} {}]", b"[{}]x", b"[,]", b'[{"\xff":1}]'])
def test_a_list_that_is_not_whole_is_refused(body):
    with pytest.raises(RequestValidationError) as refusal:
        list(read_rows(body, ROW))
    assert refusal.value.errors()[0]["type"] == "json_invalid"
