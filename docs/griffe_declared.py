"""Tells the API page that `@declared` makes a dataclass, so that priors show their signatures."""

import griffe


class Declared(griffe.Extension):
    def on_class_instance(self, *, cls, **_):
        if any(decorator.callable_path.endswith(".declared") for decorator in cls.decorators):
            dataclass = griffe.ExprName("dataclass", "dataclasses")
            cls.decorators.append(griffe.Decorator(dataclass, lineno=None, endlineno=None))
