"""Creates the template's stack in moto, and identities that have its policies and no others."""

import io
import json
import zipfile

from moto.iam.access_control import IAMPolicy, PermissionResult
from moto.iam.models import iam_backends

from offline._template import translated_template


def create_stack(admin, account, name):
    """The stack's id and outputs. `admin(service)` makes a boto3 client."""
    artifacts, code = f"artifacts-{account.id}", io.BytesIO()
    with zipfile.ZipFile(code, "w") as archive:
        archive.writestr("unused", "moto wants a package, but never runs it.")
    account.create_bucket(artifacts)
    account.put(artifacts, "worker.zip", code.getvalue())
    template = translated_template(f"s3://{artifacts}/worker.zip")
    # moto would warn of each type that it lacks.
    lacking = ("AWS::Lambda::EventInvokeConfig", "AWS::S3::BucketPolicy")
    template["Resources"] = {key: value for key, value in template["Resources"].items() if value["Type"] not in lacking}
    cloudformation = admin("cloudformation")
    cloudformation.create_stack(StackName=name, TemplateBody=json.dumps(template), Capabilities=["CAPABILITY_IAM"])
    (stack,) = cloudformation.describe_stacks(StackName=name)["Stacks"]
    return stack["StackId"], {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]}


def worker_credentials(admin, account):
    (role,) = iam_backends[account.id]["aws"].roles.values()
    # moto's CloudFormation stores a dictionary where its IAM expects JSON.
    for name, document in list(role.policies.items()):
        role.put_policy(name, document if isinstance(document, str) else json.dumps(document))
    keys = admin("sts").assume_role(RoleArn=role.arn, RoleSessionName="worker")["Credentials"]
    return _variables(keys) | {"AWS_SESSION_TOKEN": keys["SessionToken"]}


def client_credentials(admin, policy_arn):
    iam = admin("iam")
    iam.create_user(UserName="client")
    iam.attach_user_policy(UserName="client", PolicyArn=policy_arn)
    return _variables(iam.create_access_key(UserName="client")["AccessKey"])


def judge(account, policy_arn):
    """A function that says whether the policy allows an action on a resource."""
    policy = IAMPolicy(iam_backends[account.id]["aws"].get_policy(policy_arn))
    return lambda action, resource: policy.is_action_permitted(action, resource) == PermissionResult.PERMITTED


def _variables(keys):
    return {"AWS_ACCESS_KEY_ID": keys["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": keys["SecretAccessKey"]}
