"""Parsing XML safely, and refusing XML, JSON, GML or TOML that is nested too deeply."""

import io
import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from netsim import limits
from netsim.readers.source import Source


def read_xml(source: Source) -> Element:
    """Parse an XML file and return its root element.

    Raises
    ------
    InputError
        If it is not valid XML, is nested too deeply, or declares entities, which can expand without bound or read
        other files.
    """
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", source.data, re.IGNORECASE)
    if not source.encoding:
        source.encoding = declared[1].decode() if declared else None
    depth = 0
    with source.parsing("XML"):
        try:
            for event, element in ElementTree.iterparse(io.StringIO(source.text.lstrip()), events=("start", "end")):
                depth += 1 if event == "start" else -1
                source.require_within(depth, limits.NESTING, "levels of nesting")
                root: Element = element
        except DefusedXmlException:
            raise source.error("XML entities are not allowed.") from None
    return root


def require_shallow(source: Source) -> None:
    """Refuse JSON, GML or TOML whose brackets nest too deeply, as their parsers recurse."""
    depth = 0
    for mark in re.finditer(r'"(?:[^"\\\n]|\\.)*+"?|#.*|[\[\]{}]', source.text):
        if mark[0] in "[{":  # strings and comments are matched only to be passed over
            depth += 1
        elif mark[0] in "]}":
            depth -= 1
        source.require_within(depth, limits.NESTING, "levels of nesting")
