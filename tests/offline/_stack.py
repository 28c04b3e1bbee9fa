"""Creates the template's stack in moto, and reads each caller's rights from it."""

import io
import json
import zipfile

from offline._template import grants, resolved, translated_template


class Stack:
    def __init__(self, cloudformation, account, name, root):
        artifacts, code = f"artifacts-{account.id}", io.BytesIO()
        with zipfile.ZipFile(code, "w") as archive:
            archive.writestr("unused", "moto wants a package, but never runs it.")
        account.create_bucket(artifacts)
        account.put(artifacts, "worker.zip", code.getvalue())
        self._templates = {root: translated_template(f"s3://{artifacts}/worker.zip", root=root)}
        body = json.dumps(_for_moto(self._templates[root]))
        cloudformation.create_stack(StackName=name, TemplateBody=body, Capabilities=["CAPABILITY_IAM"])
        (stack,) = cloudformation.describe_stacks(StackName=name)["Stacks"]
        self.id = stack["StackId"]
        _, partition, _, region, number, _ = self.id.split(":")
        self._pseudo_parameters = {
            "AWS::StackId": self.id,
            "AWS::StackName": name,
            "AWS::Partition": partition,
            "AWS::Region": region,
            "AWS::AccountId": number,
        }
        self.outputs = {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]}

    def grants(self, root, values):
        """Each caller's pairs of action and resource, under the template in `root`."""
        if root not in self._templates:
            self._templates[root] = translated_template(root=root)
        resources = resolved(self._templates[root], values | self._pseudo_parameters)

        def of_function(name):
            role = resources[resources[name]["Role"].removesuffix(".Arn")] if name in resources else {"Policies": []}
            return {grant for policy in role["Policies"] for grant in grants(policy["PolicyDocument"])}

        client = grants(resources["ClientPolicy"]["PolicyDocument"])
        return {"client": client, "worker": of_function("Worker"), "encoder": of_function("Encoder")}


def _for_moto(node):
    """moto would warn of each type that it lacks, and cannot leave an entry out of a list on a condition."""
    if isinstance(node, list):
        return [_for_moto(each) for each in node if not (isinstance(each, dict) and "Fn::If" in each)]
    if isinstance(node, dict):
        return {key: _for_moto(each) for key, each in node.items() if not _is_lacking(each)}
    return node


def _is_lacking(node):
    return isinstance(node, dict) and node.get("Type") in ("AWS::Lambda::EventInvokeConfig", "AWS::S3::BucketPolicy")
