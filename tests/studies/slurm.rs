//! The job scripts, under a stand-in for `sbatch`. `make slurm` tries a real Slurm.

use std::os::unix::fs::PermissionsExt;

use super::*;

/// Runs the job at once, a task at a time.
const SBATCH: &str = r#"#!/bin/sh
echo "$*" >> calls
for script; do :; done
last=$(sed -n 's/^#SBATCH --array=1-//p' "$script")
for task in $(seq "${last:-1}"); do SLURM_ARRAY_TASK_ID=$task sh "$script" >&2 || exit; done
echo '41;cluster'
"#;

fn with_sbatch(desk: &Desk, script: &str) -> Command {
    desk.write("bin/sbatch", script);
    fs::set_permissions(desk.path("bin/sbatch"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut sweep = desk.command("sweep --slurm");
    sweep.env(
        "PATH",
        format!("{}:/usr/bin:/bin", desk.path("bin").display()),
    );
    sweep
}

#[test]
fn a_job_array_gives_the_bytes_of_a_local_sweep_whatever_the_names() {
    const NAME: &str = "it's $(touch made) `touch made`; %j \"x\"\n#SBATCH --hold";
    let desk = Desk::new("");
    let (study, set) = (format!("{NAME}.toml"), format!("--set=description={NAME}"));
    desk.write(&study, STUDY);
    let arguments = [&study, &set, "--seeds=2", "--vary=speed=40"];
    finish(desk.command("sweep --out local").args(arguments), 0);

    let mut sweep = with_sbatch(&desk, SBATCH);
    sweep
        .args(arguments)
        .args(["--out", NAME, "--tasks=3", "--", "--time=5"]);
    assert_has(&finish(&mut sweep, 0), "Submitted job array 41.");
    assert_eq!(
        desk.read(&format!("{NAME}/slurm/calls")),
        "--parsable --time=5 sweep.sh\n--parsable --time=5 --dependency=afterany:41 report.sh\n"
    );
    let mut files = desk.files(NAME);
    files.retain(|path, _| !path.starts_with("slurm"));
    assert_eq!(files, desk.files("local"));
    assert!(desk.files("").keys().all(|path| !path.ends_with("made")));
}

#[test]
fn a_refusal_by_slurm_is_passed_on_and_the_scripts_stay() {
    let desk = Desk::new(STUDY);
    let mut sweep = with_sbatch(&desk, "#!/bin/sh\necho no such partition >&2\nexit 1");
    let output = finish(sweep.args(["study.toml", "--out=out"]), 1);
    assert_has(&output, "no such partition");
    assert_has(&desk.read("out/slurm/sweep.sh"), "--array=1-12\n");
    assert_has(
        &finish(sweep.env("PATH", desk.path("empty")), 1),
        "cannot submit",
    );
}
