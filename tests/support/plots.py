"""What is written in plots."""

import re
from base64 import b64decode
from xml.etree import ElementTree


def labels_of(svg):
    """Each line of text in an SVG file."""
    return [text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def labels_in(report):
    """Each line of text in the pictures of a report."""
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', report)
    return [label for picture in pictures for label in labels_of(b64decode(picture))]
