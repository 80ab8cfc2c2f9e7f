"""The KubeRay manifest, against the published schemas of KubeRay's own fields and of Kubernetes's pods."""

import copy
import shlex

import jsonschema
import kubernetes_validate
import pytest
import yaml
from typer.testing import CliRunner

from netsim.cli.commands import app
from tests.support.scenarios import ROOT

CLAIM, JOB = yaml.safe_load_all((ROOT / "deploy" / "kuberay-job.yaml").read_text())
KUBERNETES = "1.31"


def table(required="", **fields):
    typed = {name: {"type": kind} if isinstance(kind, str) else kind for name, kind in fields.items()}
    return {"type": "object", "properties": typed, "required": required.split(), "additionalProperties": False}


# The types and required fields in KubeRay's ray.io_rayjobs.yaml, version v1, at its commit 0074129. That file is on no
# package index, so only the fields that the manifest may use are here. Its templates are Kubernetes's pod templates.
TEXTS = {"type": "object", "additionalProperties": {"type": "string"}}
HEAD = table("rayStartParams template", rayStartParams=TEXTS, template="object")
WORKERS = table(
    "groupName maxReplicas minReplicas rayStartParams template",
    groupName="string",
    rayStartParams=TEXTS,
    template="object",
    **dict.fromkeys(("replicas", "minReplicas", "maxReplicas", "numOfHosts"), "integer"),
)
CLUSTER = table(
    "headGroupSpec",
    enableInTreeAutoscaling="boolean",
    rayVersion="string",
    headGroupSpec=HEAD,
    workerGroupSpecs={"type": "array", "items": WORKERS},
)
SPEC = table(
    entrypoint="string", shutdownAfterJobFinishes="boolean", activeDeadlineSeconds="integer", rayClusterSpec=CLUSTER
)
RAY_JOB = table(apiVersion={"const": "ray.io/v1"}, kind={"const": "RayJob"}, metadata="object", spec=SPEC)


def validate(job):
    jsonschema.validate(job, RAY_JOB)
    cluster = job["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}} | group["template"]
        kubernetes_validate.validate(pod, KUBERNETES, strict=True)


@pytest.mark.slow
def test_the_manifest_follows_the_schemas_and_ends_its_cluster():
    validate(JOB)
    kubernetes_validate.validate(CLAIM, KUBERNETES, strict=True)
    assert JOB["spec"]["shutdownAfterJobFinishes"]
    misspelt = copy.deepcopy(JOB)
    misspelt["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["containers"][0]["mounts"] = []
    with pytest.raises(kubernetes_validate.ValidationError, match="mounts"):
        validate(misspelt)


@pytest.mark.slow
def test_its_command_runs(tmp_path):
    small = ["--out", str(tmp_path / "out"), "--actors", "0", "--set", "run.trials=2", "--set", "run.rounds=5"]
    outcome = CliRunner().invoke(app, [*shlex.split(JOB["spec"]["entrypoint"])[1:], *small])
    assert outcome.exit_code == 0, outcome.output
