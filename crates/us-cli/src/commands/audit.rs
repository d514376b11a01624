//! `us audit`

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use us_renter::{AuditOptions, Health, HostHealth};

use crate::console::count;
use crate::context::Context;
use crate::failure::{Failure, Outcome};

/// Have each host prove that it still holds its part of a file or a folder
#[derive(clap::Args)]
#[command(after_help = "\
The exit status is 1 unless all is healthy.

Examples:
  us audit photos.usa
  us audit photos.usa --full --json")]
pub struct Audit {
    /// A metafile, or a folder of them
    path: PathBuf,
    /// Read every shard whole, which also finds a few damaged bytes
    #[arg(long)]
    full: bool,
    /// The random segments of each sector that a host must prove
    #[arg(long, value_name = "N", default_value_t = 4, conflicts_with = "full", value_parser = clap::value_parser!(u32).range(1..=1024))]
    samples: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Audit {
    pub fn run(self, context: &Context) -> Outcome {
        let options = AuditOptions::new().samples(self.samples).full(self.full);
        let audit = context.renter()?.audit_path(&self.path, &options)?;
        super::contracts::warn_of_ends(context)?;
        let failures: Vec<String> = audit.failures().iter().map(ToString::to_string).collect();
        self.report(context, &audit.files().collect::<Vec<_>>(), &failures)
    }

    fn report(
        &self,
        context: &Context,
        files: &[(&Path, &Health)],
        failures: &[String],
    ) -> Outcome {
        context.console.finish();
        let unhealthy =
            failures.len() + files.iter().filter(|(_, health)| !health.is_healthy()).count();
        if files.is_empty() && failures.is_empty() {
            return Err(Failure::at(&self.path, "it holds no metafile"));
        } else if self.json {
            let files: Value = files.iter().map(|(path, health)| describe(path, health)).collect();
            context.console.print_json(
                &json!({ "healthy": unhealthy == 0, "files": files, "failures": failures }),
            )?;
        } else {
            let mut rows = vec![["file", "state", "hosts that may be lost"].map(String::from)];
            for (path, health) in files {
                let spare = health.tolerance().map_or("-".into(), |spare| spare.to_string());
                rows.push([format!("{path:?}"), state(health).into(), spare]);
                rows.extend(health.hosts().iter().filter_map(|host| {
                    Some([format!("  {}", host.host()), fault(host)?, String::new()])
                }));
            }
            context.console.print_table(&rows)?;
        }
        match unhealthy as u64 {
            0 => Ok(()),
            unhealthy => Err(Failure::Message(format!(
                "{} not healthy. `us repair` restores what it can.",
                count(unhealthy, "file")
            ))),
        }
    }
}

fn state(health: &Health) -> &'static str {
    match health.tolerance() {
        _ if health.is_healthy() => "healthy",
        Some(_) => "degraded",
        None => "unreadable",
    }
}

fn fault(host: &HostHealth) -> Option<String> {
    let counts = [(host.missing(), "missing"), (host.corrupt(), "corrupt")]
        .into_iter()
        .filter(|(sectors, _)| *sectors > 0);
    let mut faults: Vec<String> =
        counts.map(|(sectors, how)| format!("{} {how}", count(sectors, "sector"))).collect();
    faults.extend(host.error().map(|error| error.kind().to_string()));
    (!faults.is_empty()).then(|| faults.join(", "))
}

fn describe(path: &Path, health: &Health) -> Value {
    let host = |host: &HostHealth| {
        json!({
            "host_key": host.host().to_string(),
            "proven": host.proven(),
            "missing": host.missing(),
            "corrupt": host.corrupt(),
            "error": host.error().map(|error| error.kind().to_string()),
        })
    };
    json!({
        "path": path.to_string_lossy(),
        "state": state(health),
        "tolerance": health.tolerance(),
        "hosts": health.hosts().iter().map(host).collect::<Value>(),
    })
}
