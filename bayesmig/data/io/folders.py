"""A folder of Parquet files, which may be partitioned as in year=2020/part-0.parquet."""

from pathlib import Path
from typing import Any

from bayesmig._files import paths_of
from bayesmig.data.io.limits import MOST_ROWS
from bayesmig.errors import InputError


def open_dataset(path: Path) -> Any:
    import pyarrow as pa
    from pyarrow import dataset, parquet

    def shown(file: Path) -> bool:
        return not any(part.startswith(("_", ".")) for part in file.relative_to(path).parts)

    def number_order(file: Path) -> list[tuple[int, str]]:
        """part-10 comes after part-9, which decides the last row of a day."""
        return [(len(part), part) for part in file.parts]

    found = [path] if path.is_file() else [f for f in path.rglob("*") if f.is_file() and shown(f)]
    if not any(file.suffix in (".parquet", ".pq") for file in found) and not path.is_file():
        raise InputError(f"{path} is a folder, with no Parquet file in it. Name a file.")
    schemas, files = [], [str(file.resolve()) for file in sorted(found, key=number_order)]
    for file in files:
        try:
            schemas.append(parquet.read_schema(file))
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{file} cannot be opened as Parquet ({error}). Copy it again, or move it away."
            ) from None
        if set(schemas[-1].names) != set(schemas[0].names):
            raise InputError(f"{file} has other columns than {files[0]}. Give all files the same.")
    how = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(path.resolve())}
    try:
        schema = pa.unify_schemas(
            [*schemas, dataset.dataset(files, **how).schema], promote_options="permissive"
        )
    except pa.ArrowException as error:
        raise InputError(
            f"The files in {path} differ in their types ({error}). Write them alike."
        ) from None
    return dataset.dataset(files, schema=schema, **how)


def too_large_or_folder(source: Any) -> bool:
    """Whether a cluster, if there is one, should read it."""
    paths = paths_of(source)
    if len(paths) != 1 or not (path := paths[0]).exists():
        return False
    return path.is_dir() or (
        path.suffix == ".parquet" and open_dataset(path).count_rows() > MOST_ROWS
    )
