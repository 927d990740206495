"""Small files that declare, or unpack to, more than the limits allow."""

import bz2
import gzip
import io
import lzma
import re
import struct
import tarfile
import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd

from . import iasi_files, sonde_files
from .files import grib_message, profile

UNPACKED_BYTES = 20_000_000  # in place of the real limit, which takes seconds of writing to reach


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return buffer.getvalue()


def tar_entry(name, content=b"", form=tarfile.GNU_FORMAT, **header):
    entry = tarfile.TarInfo(name)
    for key, value in ({"size": len(content)} | header).items():
        setattr(entry, key, value)
    return entry.tobuf(form) + content + bytes(-len(content) % 512)


def with_number(content, offset, size, number, order="big"):
    return content[:offset] + number.to_bytes(size, order) + content[offset + size :]


def zip_declaring(size, content, method=zipfile.ZIP_DEFLATED, name="a"):
    packed = zipped({name: content}, method)
    return with_number(packed, packed.rindex(b"PK\x01\x02") + 24, 4, size, "little")


def grib_section(message, number):
    offset = 16
    while message[offset + 4] != number:
        offset += int.from_bytes(message[offset : offset + 4])
    return offset


def bufr(descriptors, bits, subsets=1, compressed=False):
    """Edition 4, by hand, since ecCodes would not survive writing these."""
    codes = b"".join(
        (each // 100_000 << 14 | each // 1000 % 100 << 8 | each % 1000).to_bytes(2) for each in descriptors
    )
    sections = (
        bytes([0, 0, 98, 0, 0, 0, 0, 2, 0, 0, 31, 0, 7, 228, 1, 1, 0, 0, 0]),
        struct.pack(">xHB", subsets, 128 + 64 * compressed) + codes,
        b"\0" + bits,
    )
    body = b"".join((3 + len(each)).to_bytes(3) + each for each in sections) + b"7777"
    return b"BUFR" + (8 + len(body)).to_bytes(3) + b"\4" + body


def hollow_netcdf(dimensions, variables, **attributes):
    """No value is ever written, so it takes no room."""
    file = netCDF4.Dataset("hollow", "w", memory=0)
    file.setncatts(attributes)
    for name, size in dimensions.items():
        file.createDimension(name, size)
    for name, along in variables.items():
        file.createVariable(name, "i2", along, chunksizes=[1] * len(along) or None).units = "K"
    return bytes(file.close())


def workbook(table, pattern="^", replacement=""):
    """With an edit to the XML of its sheet."""
    book = openpyxl.Workbook()
    for row in (table.columns, *table.itertuples(index=False)):
        book.active.append(list(row))
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as packed:
        parts = {name: packed.read(name) for name in packed.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet], count = re.subn(pattern.encode(), replacement.encode(), parts[sheet])
    assert count == 1
    return zipped(parts)


def _parquet_declaring(declared, count, table):
    """The footer holds its counts as varints of twice the number."""

    def varint(number):
        digits = [2 * number >> shift & 127 for shift in range(0, (2 * number).bit_length(), 7)]
        return b"\x16" + bytes([digit | 128 for digit in digits[:-1]] + digits[-1:])

    content = table.to_parquet()
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = content[start:-8].replace(varint(count), varint(declared))
    return content[:start] + footer + struct.pack("<I4s", len(footer), b"PAR1")


def _packed():
    too_much, megabytes = "bytes unpacked", bytes(UNPACKED_BYTES // 4)
    sparse = {"GNU.sparse.size": str(10**15), "GNU.sparse.map": "0,1"}
    deep = b"a"
    for _ in range(5):
        deep = gzip.compress(deep)
    return {
        "gzip": (gzip.compress(megabytes) * 5, too_much),
        "bzip2": (bz2.compress(megabytes) * 10, too_much),
        "xz": (lzma.compress(megabytes, preset=0) * 10, too_much),
        "zip": (zip_declaring(4_100_000_000, b"a"), too_much),
        "zip of small ones": (zipped(dict.fromkeys("abcde", gzip.compress(megabytes))), too_much),
        "zip that understates": (zip_declaring(1, megabytes * 5, zipfile.ZIP_BZIP2), too_much),
        "sparse tar": (tar_entry("a", b"a", tarfile.PAX_FORMAT, pax_headers=sparse), too_much),
        "tar": (tar_entry("a", size=10**15), too_much),
        "tar with a long name": (tar_entry("a", size=10**15, type=tarfile.GNUTYPE_LONGNAME), "more memory"),
        "tar that steps back": (tar_entry(".a") + tar_entry(".b", size=-512), "cannot be unpacked"),
        "nested": (deep, "4 layers of packing"),
    }


def _messages():
    field, native = grib_message("t", 280.0, 500), iasi_files.native_level_2(iasi_files.GAP)
    grid, packing, product = (grib_section(field, number) for number in (3, 5, 4))
    gaussian = with_number(field, grid + 12, 2, 40)
    repeated = (60_000).to_bytes(2) + bytes(170_000)
    return {
        "native record": (with_number(native, 3307 + 4, 4, 4 * 10**9), "record at byte 3307 is damaged"),
        "native lines": (re.sub(rb"(TOTAL_MDR *= ).{6}", rb"\g<1>999999", native), "100,000 scan lines"),
        "BUFR subsets": (bufr([12101], bytes(3), 65_535, True), "10,000 subsets"),
        "BUFR replications": (bufr([104255, 103255, 102255, 101255, 12101], bytes(2)), "1,000,000 descriptors"),
        "BUFR delayed replications": (bufr([101000, 31002, 12101], repeated, 10_000, True), "values read at once"),
        "BUFR without its levels": (bufr([103000, 31002, 101000, 31002, 12101], b"\xff\xfe" * 2), "cannot decode"),
        "GRIB points": (with_number(field, grid + 6, 4, 2 * 10**9), "points in a grid"),
        "GRIB values": (with_number(field, packing + 5, 4, 2 * 10**9), "points in a grid"),
        "GRIB rows": (with_number(field, grid + 34, 4, 2 * 10**9), "damaged"),
        "GRIB Gaussian": (with_number(gaussian, grid + 67, 4, 2 * 10**9), "Gaussian latitudes"),
        "GRIB length": (with_number(field, 8, 8, 10**12), "damaged"),
        "GRIB section": (with_number(field, grid, 4, 2 * 10**9), "sections do not add up"),
        "GRIB level": (with_number(field, product + 23, 1, 255), "pressure of its level is missing"),
    }


def oversized_netcdf():
    sonde = dict.fromkeys(("base_time", "time_offset", "pres", "tdry"), ("time",))
    model = {"time": ["time"], "lat": ["lat"], "lon": ["lon"], "skt": ["time", "lat", "lon"]}
    swath = dict.fromkeys(("lat", "gs_1c_spect"), ("line", "across_track"))
    table = {"latitude": ["row"], "radiance": ["row", "channel"]}
    dimensions = b"CDF\x01" + struct.pack(">3I", 0, 10, 2 * 10**9) + bytes(64)
    attribute = b"CDF\x05" + struct.pack(">QIQIQQ4sIQ", 0, 0, 0, 12, 1, 1, b"a", 6, 10**8) + bytes(64)
    return {
        "sonde": (hollow_netcdf({"time": 10**9}, sonde), "100,000 levels"),
        "grid": (hollow_netcdf({"time": 1, "lat": 10**5, "lon": 10**5}, model), "points in a grid"),
        "times": (hollow_netcdf({"time": 10**9, "lat": 1, "lon": 1}, model), "fields of a netCDF variable"),
        "swath": (hollow_netcdf({"line": 10**9, "across_track": 120}, swath, platform="M01"), "100,000 scan lines"),
        "netCDF rows": (hollow_netcdf({"row": 10**9, "channel": 3}, table), "rows in a Parquet or netCDF table"),
        "netCDF channels": (hollow_netcdf({"row": 5, "channel": 10**9}, table), "values read at once"),
        "classic dimensions": (dimensions, "cut short or damaged. Download"),
        "classic attribute": (attribute, "cut short or damaged. Download"),
    }


def _tables():
    long = profile().iloc[np.zeros(100_001, int)].assign(pressure_hpa=np.linspace(1000, 300, 100_001))
    rows, igra = pd.concat([profile()] * 247, ignore_index=True), sonde_files.igra()
    wide = "".join(f'<row r="{number}"><c r="XFD{number}"/></row>' for number in range(7, 4000))
    return {
        "long profile": (long.to_parquet(index=False), "100,000 levels"),
        "Parquet rows": (_parquet_declaring(10**12, 1235, rows), "rows in a Parquet or netCDF table"),
        "Parquet values": (_parquet_declaring(10**8, 1235, rows), "values read at once"),
        "IGRA count": (igra.replace("   12 ", " 9999 ").encode(), "declares 9999 levels, and 12 follow"),
        "IGRA levels": ((igra + "2\n" * 100_000).encode(), "100,000 levels"),
        "line": (b"," * 2_000_000, "characters in a line"),
        "Excel size": (zip_declaring(3 * 10**9, b"a", name="xl/workbook.xml"), "bytes of a table"),
        "Excel rows": (workbook(profile(), "(?=</sheetData>)", '<row r="9999999999"/>'), "rows in a sheet"),
        "Excel cells": (workbook(profile(), "(?=</sheetData>)", wide), "cells in a workbook"),
    }


def oversized_files():
    """By name, the content and some words of its refusal."""
    return _packed() | _messages() | oversized_netcdf() | _tables()
