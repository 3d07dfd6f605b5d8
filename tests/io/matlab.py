"""MATLAB objects for mat-io to write, with the properties that MATLAB's own files show."""

import numpy as np
from matio.utils.matclass import MatlabObject, MatlabOpaque

EMPTY = np.zeros((0, 0))


def cell(*items):
    result = np.empty((len(items), 1), object)
    for k, item in enumerate(items):
        result[k, 0] = item
    return result


def structs(*items):
    result = np.empty((1, len(items)), [(name, object) for name in items[0]])
    for k, item in enumerate(items):
        result[0, k] = tuple(item.values())
    return result


def instance(class_name, **properties):
    return MatlabOpaque(properties, class_name)


def parameter(value):
    return instance("param.Continuous", Value_=np.array(value))


def lti(class_name, shape, ts, delay, data, **properties):
    delays = {"Input": np.zeros(shape[1]), "Output": np.zeros(shape[0])} | (delay or {})
    data = instance(f"ltipack.{class_name}data", Ts=ts, Delay=delays, **data)
    return instance(class_name, IOSize_=np.array([shape], float), Data_=data, **properties)


def iddata(u, y, ts, **fields):
    fields = {"Domain": "Time", "TimeUnit": "seconds", "InputName": EMPTY} | fields
    fields |= {"InputData": cell(*u), "OutputData": cell(*y), "Ts": cell(*ts)}
    return MatlabObject(structs(fields), "iddata")


def timeseries(values, t, unit="seconds"):
    info = instance("tsdata.timemetadata", Units=unit, Time_=t)
    return instance("timeseries", Data_=values, TimeInfo=info)
