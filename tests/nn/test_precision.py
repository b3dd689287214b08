"""TF32 is a switch that any torch has, so where it stands can be watched without a GPU."""

import threading

import pytest
import torch
from torch.overrides import TorchFunctionMode

import confload
from confload.nn.precision import full_precision

CPU, CUDA, ONEDNN = torch.device("cpu"), torch.backends.cuda.matmul, torch.backends.mkldnn.matmul
WAYS = {
    "level": lambda: torch.set_float32_matmul_precision("medium"),
    "flag": lambda: setattr(CUDA, "allow_tf32", True),
    "backend": lambda: setattr(CUDA, "fp32_precision", "tf32"),
    "everywhere": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
}


@pytest.fixture(autouse=True)
def reset():
    yield
    torch.set_float32_matmul_precision("highest")
    CUDA.fp32_precision = ONEDNN.fp32_precision = torch.backends.fp32_precision = "none"


def settings():
    try:
        level = torch.get_float32_matmul_precision()
    except RuntimeError:
        level = "unreadable"
    return level, CUDA.fp32_precision, ONEDNN.fp32_precision


@pytest.mark.parametrize("way", WAYS)
def test_tf32_is_off_inside_and_comes_back_as_it_was_set(way):
    WAYS[way]()
    before = settings()
    with full_precision(CPU):
        assert settings() == ("highest", "ieee", "ieee")
        assert not CUDA.allow_tf32
    assert settings() == before
    torch.backends.fp32_precision = "none"
    assert (CUDA.fp32_precision == "none") == (way == "everywhere")


def test_the_first_thread_out_leaves_it_off_for_the_other():
    WAYS["flag"]()
    entered, may_leave = threading.Event(), threading.Event()

    def work():
        with full_precision(CPU):
            entered.set()
            may_leave.wait()

    other = threading.Thread(target=work, daemon=True)
    with full_precision(CPU):
        other.start()
        entered.wait()
    assert not CUDA.allow_tf32
    may_leave.set()
    other.join()
    assert CUDA.allow_tf32


def test_no_product_of_the_field_or_its_calibration_sees_tf32(monkeypatch):
    class Watch(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if any(word in function.__name__ for word in ("matmul", "mm", "cholesky", "solve")):
                seen.append(CUDA.fp32_precision)
            return function(*args, **(kwargs or {}))

    def watched(thread):
        with Watch():
            run(thread)

    seen, run = [], threading.Thread.run
    monkeypatch.setattr(threading.Thread, "run", watched)
    WAYS["flag"]()
    with Watch():
        confload.estimate("demo:400", steps=2, folds=3, device="cpu", progress=False, suggest=0)
    assert set(seen) == {"ieee"}
    assert CUDA.allow_tf32
