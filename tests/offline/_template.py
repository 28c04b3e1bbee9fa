"""template.yaml as CloudFormation sees it after the SAM transform."""

from pathlib import Path
from unittest import mock

TEMPLATE = Path(__file__).resolve().parents[2] / "template.yaml"


def translated_template(code_uri="s3://artifacts/worker.zip", **parameters):
    # Imported here because it takes a second, and most tests need no stack.
    from samtranslator.parser.parser import Parser
    from samtranslator.translator.translator import Translator
    from samtranslator.yaml_helper import yaml_parse

    template = yaml_parse(TEMPLATE.read_text(encoding="utf-8"))
    template["Resources"]["Worker"]["Properties"]["CodeUri"] = code_uri  # What `sam package` does.
    with mock.patch.dict("os.environ", AWS_DEFAULT_REGION="us-east-1"):
        return Translator({}, Parser()).translate(template, parameters)
