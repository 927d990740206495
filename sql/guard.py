"""What a user's SQL may do: read the archive, and nothing else."""

import re
from collections.abc import Iterator
from pathlib import Path

import duckdb

from ..errors import ObscalcError
from .catalogue import searchable

# EXPLAIN and its options. A bracket after it can also open the query itself.
_EXPLAIN = re.compile(
    rb"\s*EXPLAIN\b(\s*ANALY[SZ]E\b)?(\s*\(\s*(ANALY[SZ]E|FORMAT|VERBOSE)\b[\w\s,]*\))?", re.IGNORECASE
)
_REPORTING_PRAGMAS = (
    *("table_info", "storage_info", "metadata_info", "show_tables", "show_tables_expanded", "show_databases"),
    *("database_list", "database_size", "functions", "collations", "version", "extension_versions", "platform"),
    "user_agent",
)
_REPORT = re.compile(
    rf"""\s*(PRAGMA\s+({"|".join(_REPORTING_PRAGMAS)})|CALL\s+(pragma|duckdb)_\w+)\s*(\([^()]*\))?[\s;]*""".encode(),
    re.IGNORECASE,
)
# These can be reached from a SELECT: COPY as a WITH clause, the rest as functions. Some run SQL that is given as text.
_NAMES_THAT_ACT = re.compile(
    r"(?<=[()])[^!-~]*copy\b(?!\s*[.,)])|"
    r"\b((en|dis)able_(logging|profiling)|truncate_duckdb_logs|force_checkpoint|json_execute_serialized_sql"
    r"|\w+_grammar_extension|\w+_external_resource(_type)?)\b|\b(checkpoint|query)(?=[\s\"]*\()",
    re.IGNORECASE,
)
_WORDS_THAT_WRITE = {"copy", "create", "insert", "update", "delete", "merge", "export", "attach", "call", "set"}
# DuckDB resolves each that it is given, so years of files go by their folders. Format 1 had files right in a table's
# folder, and the working folder could have a user's own under such a name.
_PLACES = """
SELECT list(DISTINCT folder) FILTER (NOT is_flat), list(path) FILTER (is_flat) FROM (
    SELECT path, parse_dirpath(path, 'forward_slash') AS folder, folder = 'data/' || table_name AS is_flat
    FROM catalogue.files
)
"""


def confine(connection: duckdb.DuckDBPyConnection, folder: Path, most_mb: int | None = None) -> None:
    """Shut out other files, extensions and settings. It cannot be undone on this connection."""
    if most_mb:
        connection.execute(f"SET memory_limit = '{most_mb:d}MB'; SET max_temp_directory_size = '{most_mb:d}MB'")
    # A view's relative path is checked as it stands, before the search path is tried.
    [(folders, paths)] = connection.execute(_PLACES).fetchall()
    connection.execute("SET allowed_paths = ?", [paths or []])
    connection.execute("SET allowed_directories = ?", [[str(searchable(folder) / "data"), *(folders or [])]])
    connection.execute("SET python_enable_replacements = false; SET autoload_known_extensions = false")
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")


def check_reads_only(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    """DuckDB's read-only mode still lets COPY overwrite a file, so the kind of statement is checked too."""
    if found := _NAMES_THAT_ACT.search(_names_in(sql)):
        raise ObscalcError(f"The archive is read-only here, and {found[0].strip()} does more than read.")
    if (count := len(connection.extract_statements(sql))) != 1:
        raise ObscalcError(f"Give one query at a time; this has {count}.")
    # EXPLAIN ANALYZE runs what it wraps.
    explained = _EXPLAIN.match(_blanked(sql))
    body = sql.encode()[explained.end() :].decode() if explained else sql
    if not _only_reads(connection, body):
        raise ObscalcError(
            "The archive is read-only here: only queries (SELECT, FROM, DESCRIBE, SUMMARIZE, PIVOT) run, "
            "with EXPLAIN and the PRAGMAs that only report."
        )


def _only_reads(connection: duckdb.DuckDBPyConnection, sql: str) -> bool:
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    if kinds in (["PRAGMA"], ["CALL"]):
        return _REPORT.fullmatch(_blanked(sql)) is not None
    # DuckDB turns a PIVOT into a CREATE TYPE and a SELECT, and calls the two together MULTI.
    return kinds == ["SELECT"] or (kinds == ["MULTI"] and _is_a_reading_pivot(sql))


def _tokens(sql: str) -> Iterator[tuple[int, bytes, bool]]:
    """The first byte of each, its text with the space after it, and whether it is a string or a comment."""
    encoded = sql.encode()
    tokens = duckdb.tokenize(sql)
    ends = [start for start, _ in tokens[1:]] + [len(encoded)] * bool(tokens)
    for (start, kind), end in zip(tokens, ends, strict=True):
        yield start, encoded[start:end], kind in (duckdb.token_type.string_const, duckdb.token_type.comment)


def _blanked(sql: str) -> bytes:
    """The query with spaces for its strings and comments, so that every other byte keeps its place."""
    blanked = bytearray(sql.encode())
    for start, text, is_inert in _tokens(sql):
        if is_inert:
            blanked[start : start + len(text)] = b" " * len(text)
    return bytes(blanked)


def _names_in(sql: str) -> str:
    """The query without its strings and comments."""
    return b" ".join(text for _, text, is_inert in _tokens(sql) if not is_inert).decode()


def _is_a_reading_pivot(sql: str) -> bool:
    encoded = sql.encode()  # the tokenizer counts bytes
    starts = [start for start, kind in duckdb.tokenize(sql) if kind == duckdb.token_type.keyword]
    words = {word[0].decode().lower() for start in starts if (word := re.match(rb"\w+", encoded[start:]))}
    return bool(words & {"pivot", "pivot_wider"}) and not words & _WORDS_THAT_WRITE
