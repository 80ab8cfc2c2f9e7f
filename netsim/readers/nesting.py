"""Parsing XML and bracketed text within the limit on nesting."""

import io
import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from netsim import limits
from netsim.readers.source import Source


def read_xml(source: Source) -> Element:
    """The root. Entities, which can blow a file up or read other files, are refused."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", source.data, re.IGNORECASE)
    source.encoding = source.encoding or (declared[1].decode() if declared else None)
    depth = 0
    with source.parsing("XML"):
        try:
            for event, element in ElementTree.iterparse(io.StringIO(source.text.lstrip()), events=("start", "end")):
                depth += 1 if event == "start" else -1
                limits.require_within(depth, limits.NESTING, f"{source.file.name}: levels of nesting")
                root: Element = element
        except DefusedXmlException:
            raise source.error("XML entities are not allowed.") from None
    return root


def require_shallow(source: Source) -> None:
    """For JSON, GML and TOML, whose parsers recurse."""
    depth = 0
    for mark in re.finditer(r'"(?:[^"\\\n]|\\.)*+"?|#.*|[\[\]{}]', source.text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        limits.require_within(depth, limits.NESTING, f"{source.file.name}: levels of nesting")
