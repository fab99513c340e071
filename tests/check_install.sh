#!/usr/bin/env bash
# Installs from a wheel and from git, outside the checkout, and runs a command as a user would.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv env
pip="$scratch/env/bin/pip"
git clone -q "$checkout" source
"$pip" wheel -q --no-deps -w wheels ./source
rm -rf source

mkdir project
for name in models analysis optimizers studies cli; do
    echo "raise SystemExit('desim imported the user\'s $name.py')" > "project/$name.py"
done

# Root may write anywhere, so it gives up that power for the read-only run.
restricted=()
if [ "$(id -u)" = 0 ]; then restricted=(setpriv --bounding-set -dac_override); fi

plan() {
    echo "== $1"
    shift
    (cd project && rm -rf plan && PYTHONPATH=. "$@" "$scratch/env/bin/desim" bikes optimize \
        --budget 30 --replications 4 --out plan | tail -n 3)
    test "$(wc -l < project/plan/plan.csv)" = 467
}

"$pip" install -q wheels/desim-*.whl
plan "from a wheel, beside the user's own modules" env

find env -name '*.nb[ic]' -delete
"$pip" uninstall -q -y desim
"$pip" install -q "git+file://$checkout"
mkdir home
chmod -R a-w env home
if ${restricted[@]+"${restricted[@]}"} touch env/probe 2> /dev/null; then
    echo "the install could not be made read-only" >&2
    exit 1
fi
plan "from git, with the install and the home folder read-only" \
    ${restricted[@]+"${restricted[@]}"} env -u XDG_CACHE_HOME HOME="$scratch/home"
echo "Both installs work."
