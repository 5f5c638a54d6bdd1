"""Holds documents against what `mkcp schema` prints."""

from functools import cache

from jsonschema import Draft202012Validator

from mkcp_service.schemas import json_schema


@cache
def validator(name):
    return Draft202012Validator(json_schema(name))
