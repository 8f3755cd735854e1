"""The routes under /fhir, and the statement of what they can do."""

from fastapi import APIRouter, Request

from vitalward_services.api.fhir import devices, observations, patients, records
from vitalward_services.api.fhir.answers import BASE, FhirJson, base_url, documented
from vitalward_services.api.fhir.measures import BY_KEY, PROFILES

router = APIRouter(prefix=BASE, tags=["fhir"], default_response_class=FhirJson)
for subject in (patients, devices, observations, records):
    router.include_router(subject.router)

REVISED = "2027-01-02"
_SEARCHES = {
    "Patient": {"name": "string", "identifier": "token"},
    **{name: {"patient": "reference", "subject": "reference"} for name in ("Encounter", "DocumentReference")},
    "DeviceUseStatement": dict.fromkeys(("patient", "subject", "device"), "reference"),
    "Device": {"patient": "reference"},
    "Observation": {
        "patient": "reference",
        "subject": "reference",
        "code": "token",
        "category": "token",
        "date": "date",
    },
}
_PROFILES = ["vitalsigns", *(measure.profile for measure in BY_KEY.values() if measure.profile)]


@router.get("/metadata", responses=documented("CapabilityStatement"))
async def read_fhir_capabilities(request: Request) -> FhirJson:
    """What this server's FHIR interface can do. It needs no token, as clients read it to learn how to connect."""
    resources = [
        {
            "type": name,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [
                {"name": key, "type": kind}
                for key, kind in {"_id": "token", "_lastUpdated": "date", **parameters}.items()
            ],
        }
        | ({"supportedProfile": [f"{PROFILES}/{profile}" for profile in _PROFILES]} if name == "Observation" else {})
        for name, parameters in _SEARCHES.items()
    ]
    security = {"description": "Send a Vitalward token in the header `Authorization`, after `Bearer`."}
    return FhirJson(
        {
            "resourceType": "CapabilityStatement",
            "status": "active",
            "date": REVISED,
            "kind": "instance",
            "software": {"name": "Vitalward", "version": request.app.version},
            "implementation": {
                "description": "Home monitoring of heart, breathing and sleep",
                "url": base_url(request),
            },
            "fhirVersion": "4.0.1",
            "format": ["json", FhirJson.media_type],
            "rest": [{"mode": "server", "security": security, "resource": resources}],
        }
    )
