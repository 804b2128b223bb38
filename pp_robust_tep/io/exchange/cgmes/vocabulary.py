"""The classes and attributes that pypowsybl is given, as CGMES 2.4.15 spells them.

Each attribute has its default: a number, a flag, or a member of an enumeration. A default stands
only where the standard has one, or where pypowsybl demands what no flow depends on.
An attribute that begins with a capital refers to an object.
"""

from typing import Any

NEEDED, OPTIONAL = "needed", None

_POWER = {"p": NEEDED, "q": 0.0}
_CONTROL = {
    "RegulatingCondEq.RegulatingControl": OPTIONAL,
    "RegulatingCondEq.controlEnabled": True,
}
_SHUNT = {
    "ShuntCompensator.sections": NEEDED,
    "ShuntCompensator.normalSections": 0.0,
    "ShuntCompensator.maximumSections": NEEDED,
    "ShuntCompensator.nomU": 1.0,
    "RegulatingCondEq.controlEnabled": False,
}
_TAP = {
    **{f"TapChanger.{step}": NEEDED for step in ("step", "neutralStep", "lowStep", "highStep")},
    "TapChanger.normalStep": NEEDED,
    "TapChanger.neutralU": 1.0,
    "TapChanger.ltcFlag": True,
    "TapChanger.controlEnabled": False,
}
_SHIFTER = {**_TAP, "PhaseTapChanger.TransformerEnd": NEEDED}
_NON_LINEAR = {
    **_SHIFTER,
    "PhaseTapChangerNonLinear.voltageStepIncrement": NEEDED,
    "PhaseTapChangerNonLinear.xMin": OPTIONAL,
    "PhaseTapChangerNonLinear.xMax": 0.0,
}
_POINT = {
    "TapChangerTablePoint.step": NEEDED,
    "TapChangerTablePoint.ratio": 1.0,
    **{f"TapChangerTablePoint.{part}": 0.0 for part in "rxgb"},
}
_CONVERTER = {
    "Equipment.EquipmentContainer": OPTIONAL,
    "ACDCConverter.ratedUdc": OPTIONAL,
    **{f"ACDCConverter.{name}": 0.0 for name in ("p", "q", "targetPpcc", "targetUdc")},
    **{f"ACDCConverter.{name}": OPTIONAL for name in ("poleLossP", "idleLoss")},
    **{f"ACDCConverter.{name}": OPTIONAL for name in ("switchingLoss", "resistiveLoss")},
}
_DC_TERMINAL = {
    "DCConductingEquipment": OPTIONAL,
    "DCBaseTerminal.DCNode": OPTIONAL,
    "DCBaseTerminal.DCTopologicalNode": OPTIONAL,
    "ACDCTerminal.sequenceNumber": OPTIONAL,
    "ACDCTerminal.connected": True,
}
_IN_UNIT = {"Equipment.EquipmentContainer": OPTIONAL}

DC_CLASSES: dict[str, dict[str, Any]] = {
    "VsConverter": {
        **_CONVERTER,
        "pPccControl": "VsPpccControlKind.pPcc",
        "qPccControl": "VsQpccControlKind.reactivePcc",
        **dict.fromkeys(("targetQpcc", "targetUpcc", "CapabilityCurve"), OPTIONAL),
    },
    "CsConverter": {
        **_CONVERTER,
        "operatingMode": "CsOperatingModeKind.inverter",
        "pPccControl": "CsPpccControlKind.activePower",
    },
    "DCConverterUnit": {
        "operationMode": "DCConverterOperatingModeKind.monopolarGroundReturn",
        "Substation": NEEDED,
    },
    "DCLineSegment": {"resistance": 0.0},
    "DCNode": {"DCEquipmentContainer": OPTIONAL},
    "DCTopologicalNode": {"DCEquipmentContainer": OPTIONAL},
    **dict.fromkeys(("DCTerminal", "ACDCConverterDCTerminal"), _DC_TERMINAL),
    **dict.fromkeys(("DCGround", "DCSwitch", "DCBreaker", "DCDisconnector"), _IN_UNIT),
}
CLASSES: dict[str, dict[str, Any]] = {
    "GeographicalRegion": {},
    "SubGeographicalRegion": {"Region": NEEDED},
    "Substation": {"Region": NEEDED},
    "BaseVoltage": {"nominalVoltage": NEEDED},
    "VoltageLevel": {"Substation": NEEDED, "BaseVoltage": NEEDED},
    "TopologicalNode": {"BaseVoltage": NEEDED, "ConnectivityNodeContainer": NEEDED},
    "Terminal": {
        "ConductingEquipment": NEEDED,
        "TopologicalNode": NEEDED,
        "ACDCTerminal.sequenceNumber": NEEDED,
        "ACDCTerminal.connected": True,
    },
    "Breaker": {"Equipment.EquipmentContainer": NEEDED, "Switch.open": False},
    "ACLineSegment": {"r": NEEDED, "x": NEEDED, "bch": 0.0, "gch": 0.0},
    "SeriesCompensator": {"r": 0.0, "x": NEEDED},
    "EquivalentBranch": {"r": 0.0, "x": NEEDED, "ConductingEquipment.BaseVoltage": NEEDED},
    "PowerTransformer": {},
    "PowerTransformerEnd": {
        **dict.fromkeys(("PowerTransformer", "r", "x", "ratedU"), NEEDED),
        **{"b": 0.0, "g": 0.0},
        **{"TransformerEnd.endNumber": NEEDED, "TransformerEnd.Terminal": NEEDED},
    },
    "RatioTapChanger": {
        **_TAP,
        **{"TransformerEnd": NEEDED, "stepVoltageIncrement": NEEDED},
        "RatioTapChangerTable": OPTIONAL,
    },
    "PhaseTapChangerLinear": {
        **_SHIFTER,
        **{"stepPhaseShiftIncrement": NEEDED, "xMin": OPTIONAL, "xMax": 0.0},
    },
    "PhaseTapChangerSymmetrical": _NON_LINEAR,
    "PhaseTapChangerAsymmetrical": {**_NON_LINEAR, "windingConnectionAngle": NEEDED},
    "PhaseTapChangerTabular": {**_SHIFTER, "PhaseTapChangerTable": NEEDED},
    "RatioTapChangerTablePoint": {**_POINT, "RatioTapChangerTable": NEEDED},
    "PhaseTapChangerTablePoint": {**_POINT, "PhaseTapChangerTable": NEEDED, "angle": 0.0},
    "EnergyConsumer": _POWER,
    "EnergySource": {"activePower": NEEDED, "reactivePower": 0.0},
    "EquivalentInjection": {
        **_POWER,
        **dict.fromkeys(("minQ", "maxQ", "regulationTarget", "ReactiveCapabilityCurve"), OPTIONAL),
        **{"regulationCapability": True, "regulationStatus": False},
    },
    "ExternalNetworkInjection": {
        **_POWER,
        **_CONTROL,
        **{"minP": -9999.0, "maxP": 9999.0, "minQ": OPTIONAL, "maxQ": OPTIONAL},
        "referencePriority": 0.0,
    },
    "SynchronousMachine": {
        **{f"RotatingMachine.{name}": default for name, default in _POWER.items()},
        **_CONTROL,
        "RotatingMachine.GeneratingUnit": NEEDED,
        **dict.fromkeys(("minQ", "maxQ", "InitialReactiveCapabilityCurve"), OPTIONAL),
        "referencePriority": 0.0,
        "type": "SynchronousMachineKind.generator",
        "operatingMode": "SynchronousMachineOperatingMode.generator",
    },
    "GeneratingUnit": {"minOperatingP": -9999.0, "maxOperatingP": 9999.0, "initialP": 0.0},
    "CurveData": {"Curve": OPTIONAL, "xvalue": OPTIONAL, "y1value": OPTIONAL, "y2value": OPTIONAL},
    "RegulatingControl": {
        **{"Terminal": NEEDED, "mode": "RegulatingControlModeKind.voltage"},
        **{"enabled": True, "discrete": False, "targetValue": NEEDED},
        "targetValueUnitMultiplier": "UnitMultiplier.k",
    },
    "StaticVarCompensator": {
        **_CONTROL,
        **{"q": 0.0, "capacitiveRating": 0.0, "inductiveRating": 0.0, "slope": 0.0},
        **{"sVCControlMode": "SVCControlMode.reactivePower", "voltageSetPoint": 0.0},
    },
    "LinearShuntCompensator": {**_SHUNT, "bPerSection": NEEDED, "gPerSection": 0.0},
    "NonlinearShuntCompensator": _SHUNT,
    "NonlinearShuntCompensatorPoint": {
        **{"NonlinearShuntCompensator": NEEDED, "sectionNumber": NEEDED, "b": NEEDED, "g": 0.0},
    },
    "EquivalentShunt": {"b": 0.0, "g": 0.0},
    **DC_CLASSES,
}
CONSUMERS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
READ_AS = dict.fromkeys(
    (*CONSUMERS, "AsynchronousMachine", "PowerElectronicsConnection"), "EnergyConsumer"
)
"""Classes of which only the power counts."""
