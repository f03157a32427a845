"""An object store, and a cluster behind TLS. Both listen on loopback."""

import datetime
import ipaddress
import logging
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import store
import sweep
from testbed.processes import wait_until
from testbed.s3 import SECRET
from tests.studies import NO_REFERENCE, assert_same_results, command, generated, small


def test_a_store_on_s3_is_written_verified_mended_and_reused(s3, bucket, run, capsys, caplog):
    study, out = generated(grid={"n_assets": [2, 3]}), f"{bucket}/studies/out.zarr"
    local = run(study)
    with caplog.at_level(logging.INFO):
        assert_same_results(run(study, out), local)
    assert SECRET not in caplog.text
    assert not any(SECRET.encode() in content for content in s3.cat(s3.find(out)).values())
    s3.rm_file(f"{out}/price/c.0.0.0.0")
    assert command(capsys, "status", out, "--verify").code == 1
    mended = run(study, out)
    assert_same_results(mended, local)
    assert run(study, reuse=out).equals(mended)


def test_on_s3_queries_agree_with_a_disk_and_a_lost_chunk_is_no_value(s3, bucket, run, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep._engine.planning.plan.MAX_PRICES", 4)
    monkeypatch.setattr("store._queries.scanning.selection.SLAB", 4)
    study, out = (
        small(grid={"correlation": [0.0, 0.2, 0.4, 0.5]}, reference=NO_REFERENCE),
        f"{bucket}/out.zarr",
    )
    whole = run(study, out)
    for where in (None, {"correlation": [0.5, 0.0]}):
        for name, results in (("url", store.open(out)), ("memory", whole)):
            store.export(results, tmp_path / f"{name}.csv", where=where)
        assert (tmp_path / "url.csv").read_text() == (tmp_path / "memory.csv").read_text()
    s3.rm_file(f"{out}/forward/c.2")
    for suffix in (".csv", ".nc"):
        with pytest.raises(store.StoreError, match="forward/c.2 is missing"):
            store.export(store.open(out), tmp_path / f"lost{suffix}")
    s3.pipe_file(f"{out}/forward/c.2", b"")
    with pytest.raises(store.StoreError, match="forward/c.2 fails its checksum"):
        store.open(out).load()


def test_a_name_like_a_pattern_replaces_only_itself(s3, bucket, run):
    study = small(reference=NO_REFERENCE)
    run(study, f"{bucket}/run1.zarr")
    neighbour = s3.find(f"{bucket}/run1.zarr", detail=True)
    for options in ({}, {"overwrite": True}, {"update": True}):
        study = study | {"seed": study.get("seed", 0) + 1}
        assert run(study, f"{bucket}/run[1].zarr", **options).price.notnull().all()
    assert s3.find(f"{bucket}/run1.zarr", detail=True) == neighbour
    assert len(s3.find(f"{bucket}/run[1].zarr")) == len(neighbour)


def test_a_folder_from_the_console_an_at_sign_and_no_right_to_delete(s3, s3_mock, bucket, run, monkeypatch):
    s3.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key="ann@desk/out.zarr/")
    monkeypatch.setattr(s3_mock, "refusal", lambda method, key: 403 if method == "DELETE" else None)
    monkeypatch.setattr("sweep._engine.dispatch.LONGEST_TASK", 1e-9)  # so that there are pieces to delete
    for _ in range(2):
        assert_same_results(run(small(), f"{bucket}/ann@desk/out.zarr"), run(small()))


def test_on_s3_a_later_run_takes_over_and_the_earlier_stops(bucket, run, tmp_path):
    def held(option, model):
        (tmp_path / "held").touch()
        wait_until((tmp_path / "go").exists)
        return -1.0

    out = f"{bucket}/out.zarr"
    with ThreadPoolExecutor() as threads:
        earlier = threads.submit(run, small(methods=[held], reference=NO_REFERENCE), out)
        wait_until((tmp_path / "held").exists)
        later = run(small(), out, overwrite=True)
        (tmp_path / "go").touch()
        with pytest.raises(sweep.RunError, match="took over"):
            earlier.result(60)
    assert store.open(out).load().equals(later)


def test_a_prefix_with_other_objects_and_a_missing_bucket_are_refused(s3, bucket, run):
    s3.pipe(f"{bucket}/data/trades.csv", b"precious")
    with pytest.raises(store.StoreError, match="not a basket-sweep store"):
        run(small(), f"{bucket}/data", overwrite=True)
    with pytest.raises(store.StoreError, match="bucket"):
        run(small(), "s3://no-such-bucket/out.zarr")


def certificate(path):
    """A self-signed certificate with its key, which serves as its own authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=localhost"), datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


def test_a_cluster_that_requires_tls(processes, run, tmp_path):
    file = certificate(tmp_path / "cluster.pem")
    settings = {
        f"distributed.comm.tls.{key}": file
        for key in ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
    }
    settings["distributed.comm.require-encryption"] = True
    env = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in settings.items()
    }
    _, address = processes.scheduler("--protocol", "tls", env=env)
    processes.worker(address, "--protocol", "tls", env=env)
    assert address.startswith("tls://127.0.0.1")
    with pytest.raises(sweep.StudyError, match="cannot connect"):
        sweep.run(small(), tmp_path / "out.zarr", scheduler=address)
    with dask.config.set(settings):
        results = sweep.run(small(), tmp_path / "out.zarr", scheduler=address, progress=False).load()
    assert_same_results(results, run(small()))
