"""Runs the manual's deployment on MiniStack, from `sam build` to `sam delete`: `python infra/check_on_emulator.py`.

The commands are taken from the README and the manual, each by a word that it must contain. Jobs run as a user who
has nothing but the stack's client policy. The programs that they run are in `infra/on_emulator/`.
"""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

from emulator import ROOT, STACK, THIS_ARCHITECTURE, Emulator, emulator, exit_cleanly_on_signals

README, DEPLOYING, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "deploying.md", ROOT / "docs" / "tutorial.md"
PROGRAMS = Path(__file__).with_name("on_emulator")
EXAMPLES = ROOT / "examples"
RELEASE, RELEASED_STACK = "b6cce37", "released"
USER = "client"
DEFAULT_ANSWERS = "\n" * 40


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def first_with(word: str, texts: list[str], page: Path) -> str:
    return next((text for text in texts if word in text), None) or sys.exit(f"{page.name} no longer shows `{word}`.")


def block(page: Path, word: str, language: str = "sh|bash") -> str:
    """Return the page's first code block that contains the word."""
    return first_with(word, blocks(page, language), page)


def command(page: Path, word: str) -> str:
    """Return the page's first shell command that contains the word, without its comment."""
    lines = "".join(blocks(page, "sh|bash")).replace("\\\n", " ").splitlines()
    return first_with(word, [re.sub(r"(^|\s)#.*", "", line) for line in lines], page)


def documented() -> dict[str, str]:
    """Return each command that is taken from the manual. `make test` checks that all are still there."""
    guided = command(README, "sam deploy --guided")
    return {
        "deploy": guided if "sam build" in guided else f"{command(README, 'sam build')} && {guided}",
        "doctor": command(README, "polarlambda doctor"),
        "operation": block(DEPLOYING, "@linear", "python"),
        "grant": command(DEPLOYING, "SourceBuckets="),
        "attach": command(DEPLOYING, "aws iam attach-"),
        "benchmark": command(DEPLOYING, "--benchmark"),
        "tutorial": "\n".join(blocks(TUTORIAL, "python")),
        "run the tutorial": command(TUTORIAL, "STACK="),
        "remove": block(DEPLOYING, "sam delete"),
    }


def deploy(aws: Emulator, copy: Path) -> None:
    """Create the stack as the README says, with the functions of the manual, the examples and our programs."""
    operations = copy / "lambdas" / "polarlambda_operations"
    (operations / "my_ops.py").write_text(documented()["operation"])
    for module in (PROGRAMS / "deployed.py", EXAMPLES / "entries.py", EXAMPLES / "packed_triangle.py"):
        shutil.copy(module, operations)
    aws.run(documented()["deploy"], copy, answers=DEFAULT_ANSWERS, **THIS_ARCHITECTURE)


def grant_sources(aws: Emulator, copy: Path) -> str:
    """Make the documented buckets, grant them as documented, and deploy plainly again. Returns the first's name."""
    granting = documented()["grant"]
    buckets = granting.split("SourceBuckets=")[1].split()[0].strip("\"'").split(",")
    aws.run(" && ".join(f"aws s3 mb s3://{bucket}" for bucket in buckets), copy)
    aws.run(f"python {shlex.quote(str(PROGRAMS / 'upload_sources.py'))} {buckets[0]}", copy)
    aws.run(granting, copy)
    aws.run("sam deploy --no-fail-on-empty-changeset", copy)
    return buckets[0]


def create_user(aws: Emulator) -> dict[str, str]:
    """Return the credentials of a new user, who has no right at all."""
    aws.run(f"aws iam create-user --user-name {USER} >/dev/null", aws.folder)
    aws.run(f"aws iam create-access-key --user-name {USER} >key.json", aws.folder)
    key = json.loads((aws.folder / "key.json").read_text())["AccessKey"]
    return {"AWS_ACCESS_KEY_ID": key["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": key["SecretAccessKey"]}


def attaching(aws: Emulator, stack: str) -> str:
    """Return the documented command that gives the user a stack's client policy, with its placeholders filled."""
    query = "Stacks[0].Outputs[?OutputKey=='ClientPolicyArn'].OutputValue"
    policy = aws.run(f'aws cloudformation describe-stacks --stack-name {stack} --output text --query "{query}"', ROOT)
    line = documented()["attach"].replace("attach-role-policy", "attach-user-policy")
    line = re.sub(r"--(user|role)-name \S+", f"--user-name {USER}", line)
    return re.sub(r"--policy-arn \S+", f"--policy-arn {policy.strip()}", line)


def check_doctor(aws: Emulator, line: str, user: dict[str, str]) -> None:
    """Run a `doctor` command. Only the emulator's small quota and lack of routing may draw a warning."""
    printed = aws.run(line, aws.folder, **user)
    statuses = {name: status for status, name in re.findall(r"^(ok|warning|failed|skipped) +(\w+)", printed, re.M)}
    troubles = {name for name, status in statuses.items() if status != "ok"} - {"quota", "warm"}
    if troubles or "encoder" not in statuses:
        sys.exit(f"doctor should have passed every check but the quota and the hit rate, and gave {statuses}.")


def use(aws: Emulator, bucket: str, user: dict[str, str]) -> None:
    if "ClientPolicyArn" not in aws.run(f"polarlambda ls --stack {STACK} 2>&1 || true", ROOT, **user):
        sys.exit("A user without the client policy was not refused, so the emulator does not enforce IAM.")
    aws.run(attaching(aws, STACK), ROOT)
    check_doctor(aws, documented()["doctor"], user)
    (aws.folder / "fit.py").write_text(documented()["tutorial"])
    aws.run(documented()["run the tutorial"], aws.folder, **user)
    aws.run(f"python {shlex.quote(str(PROGRAMS / 'jobs.py'))} {STACK} {bucket}", EXAMPLES, PYTHONPATH=".", **user)
    aws.run(shlex.join(["python", str(PROGRAMS / "run_examples.py"), STACK, str(EXAMPLES)]), aws.folder, **user)
    check_doctor(aws, documented()["benchmark"], user)
    aws.run("polarlambda plan polarlambda-benchmark.csv -k 3 >/dev/null", aws.folder)


def update_from_release(aws: Emulator, copy: Path, user: dict[str, str]) -> None:
    """Deploy the release, store a matrix with its client, update the stack, and use the matrix with both clients."""
    old = aws.folder / "release"
    old.mkdir()
    aws.run(f"git archive {RELEASE} | tar -x -C {shlex.quote(str(old))}", ROOT)
    aws.run(f"sam build && sam deploy --stack-name {RELEASED_STACK}", old, **THIS_ARCHITECTURE)
    aws.run(attaching(aws, RELEASED_STACK), ROOT)
    program = f"python {shlex.quote(str(PROGRAMS / 'stored_matrix.py'))} {RELEASED_STACK}"
    old_client = {"PYTHONPATH": f"{old / 'client'}:{old / 'lambdas'}"}
    # The release's policy names its stack by id, and the emulator authorises by name. So the root user stores.
    aws.run(f"{program} store", old, **old_client)
    aws.run(f"sam deploy --stack-name {RELEASED_STACK}", copy)
    aws.run(f"{program} multiply", ROOT, **user)
    aws.run(f"{program} multiply", old, **old_client, **user)


def remove(aws: Emulator, copy: Path) -> None:
    aws.run(attaching(aws, STACK).replace("attach-", "detach-"), ROOT)
    aws.run(documented()["remove"], copy, answers="y\n" * 10)
    buckets = aws.run("aws s3api list-buckets --output text --query 'Buckets[].Name'", ROOT).split()
    functions = aws.run("aws lambda list-functions --output text --query 'Functions[].FunctionName'", ROOT).split()
    if left := [name for name in buckets + functions if name.startswith(f"{STACK}-")]:
        sys.exit(f"Removing the stack left {left}.")


def main() -> None:
    exit_cleanly_on_signals()
    with emulator() as aws:
        copy = aws.copy_of_the_repository()
        deploy(aws, copy)
        bucket, user = grant_sources(aws, copy), create_user(aws)
        use(aws, bucket, user)
        update_from_release(aws, copy, user)
        remove(aws, copy)
    print("On the emulator, the manual's commands deployed, used, updated and removed a stack.")


if __name__ == "__main__":
    main()
