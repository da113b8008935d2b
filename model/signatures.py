"""Signatures: of the public functions and classes, for `help` and misspelt keywords, and of users' functions."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

from busyhour.model.errors import InputError, suggestion

F = TypeVar("F", bound=Callable[..., object])


class Verbatim(str):
    """Text that a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


class _Listed(inspect.Signature):
    def __str__(self) -> str:
        lines = [textwrap.fill(str(p), 100, subsequent_indent=" " * 8) for p in self.parameters.values()]
        positional = sum(p.kind is not p.KEYWORD_ONLY for p in self.parameters.values())
        lines.insert(positional, "*")
        returns = "" if self.return_annotation is self.empty else f" -> {self.return_annotation}"
        return "(\n" + "".join(f"    {line},\n" for line in lines) + f"){returns}"


def readable(
    parameters: Iterable[inspect.Parameter], returns: object = inspect.Signature.empty
) -> inspect.Signature:
    """A parameter to a line, with types named as users write them. The last parameters must be keyword-only."""
    return _Listed(
        [
            parameter.replace(annotation=Verbatim(_type_name(parameter.annotation)))
            for parameter in parameters
        ],
        return_annotation=returns if returns is _Listed.empty else Verbatim(_type_name(returns)),
    )


def _type_name(annotation: object) -> str:
    """Without the names of modules, and without the validators that `Annotated` holds."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(map(_type_name, arguments))
    if origin:
        return _type_name(origin) + _type_name(list(arguments))
    if isinstance(annotation, list):
        return f"[{', '.join(map(_type_name, annotation))}]"
    name = getattr(annotation, "__name__", None) or getattr(annotation, "__forward_arg__", repr(annotation))
    return "None" if annotation is NoneType else str(name)


def public(*like: Callable[..., object]) -> Callable[[F], F]:
    """Make an unknown keyword an InputError with a suggestion, where Python would raise a bare TypeError.

    A parameter that the docstring leaves out takes its line, "name: meaning", from the functions in `like`.
    """

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> object:
            for name in keywords:
                if name not in signature.parameters:
                    raise InputError(f"unknown option; {suggestion(name, signature.parameters)}", name)
            return function(*arguments, **keywords)

        vars(checked)["__signature__"] = readable(signature.parameters.values(), signature.return_annotation)
        checked.__doc__ = _completed(function, signature.parameters, like)
        return cast(F, checked)

    return decorate


def _completed(function: object, names: Iterable[str], like: Iterable[object]) -> str:
    def lines(*sources: object) -> dict[str, str]:
        text = "\n".join(inspect.getdoc(source) or "" for source in sources)
        return {line.partition(": ")[0]: line for line in text.splitlines()}

    own, shared = lines(function), lines(*like)
    added = "".join(f"\n{shared[name]}" for name in names if name in shared and name not in own)
    return (inspect.getdoc(function) or "").replace("\n\n>>> ", f"{added}\n\n>>> ", 1)


def takes_one_argument(function: Any) -> bool:
    """For a user's function. False too for what cannot be called."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:
        pass  # compiled functions may have no signature
    return True


def function_name(function: object) -> str:
    """Also of a `functools.partial`, and of an object that can be called."""
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(inner).__name__))
