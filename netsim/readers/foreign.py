"""Recognising file formats that netsim does not read, so that the error after a failed reading can name the format."""

import re

_BOM = rb"(?:\xef\xbb\xbf)?"
_BY_START = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"MATLAB 7\.3": "a MATLAB version 7.3 file, so save it again with save(..., '-v7')",
    rb"ARROW1\x00": "Feather",
    rb"SQLite format 3": "an SQLite database or GeoPackage",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"\x80[\x02-\x05]": "a pickle. Pickles are never read",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "packed with bzip2, xz, zstd or 7-Zip, not gzip or zip",
    _BOM + rb'\s*\{.*"type"\s*:\s*"Feature(Collection)?"': "GeoJSON",
    _BOM + rb'\s*\{.*"type"\s*:\s*"Topology"': "TopoJSON",
    _BOM + rb'\s*\{.*"_class"\s*:\s*"pandapowerNet"': "a pandapower network",
    _BOM + rb"(%[^\n]*\n|\s)*+(?i:\*(vertices|network))\s": "a Pajek network",
    _BOM + rb'(//[^\n]*\n|\s)*+(?i:(strict\s+)?(di)?graph)(\s+\w+|\s*"[^"]*")?\s*\{': "a Graphviz DOT file",
    rb"(c[^\n]*\n|\s)*+p \w+ \d+ \d+\s*\n": "a DIMACS file, so keep its edge lines alone, without their first letter",
    rb"\W*<\?xml[^>]*>\s*<osm|\x00\x00\x00.\n\tOSMHeader": "OpenStreetMap data",
    rb"\s*[01]\s*,\s*100\.0*\s*,\s*[23]\d\s*,[^\n]*/": "a PSS/E case",
}
_BY_SUFFIX = {
    ".geojson": "GeoJSON",
    ".shp": "a shapefile",
    ".dss": "an OpenDSS circuit",
    ".kml": "KML",
    ".xlsb": "a binary Excel workbook",
}


def foreign_format(suffix: str, data: bytes) -> str | None:
    """Say which format a file is in, if it is one that netsim does not read.

    Parameters
    ----------
    suffix : str
        The file's suffix, in small letters and with its dot.
    data : bytes
        The file's content.

    Returns
    -------
    str or None
        A sentence for an error message.
    """
    by_start = (name for start, name in _BY_START.items() if re.match(start, data[:2000], re.DOTALL))
    name = next(by_start, _BY_SUFFIX.get(suffix))
    if name is None:
        return None
    return f"this is {name}. netsim does not read that; it reads CSV, .xlsx and the formats in docs/inputs.md."
