//! `us inspect`

use std::path::PathBuf;

use serde_json::{Value, json};
use us_renter::formats::sia::{Output, Revision};
use us_renter::{Contract, ContractFile, Metafile, RootsState};

use crate::console::size;
use crate::context::Context;
use crate::failure::Outcome;
use crate::input::Input;

/// Tell what a file is and what it holds, without asking any host
#[derive(clap::Args)]
pub struct Inspect {
    /// A metafile or a contract
    #[arg(value_name = "FILE")]
    path: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print secret keys too
    #[arg(long)]
    show_keys: bool,
}

impl Inspect {
    pub fn run(self, context: &Context) -> Outcome {
        let facts = match Input::read(&self.path)? {
            Input::Metafile(metafile) => self.metafile(&metafile),
            Input::Contracts(contracts) => match &contracts[..] {
                [contract] => self.contract(contract),
                all => all.iter().map(|contract| self.contract(contract)).collect(),
            },
        };
        if self.json {
            return context.console.print_json(&facts);
        }
        let mut rows = Vec::new();
        tabulate("", &facts, &mut rows);
        context.console.print_table(&rows)
    }

    fn metafile(&self, metafile: &Metafile) -> Value {
        let index = metafile.index();
        let rows = 0..index.hosts().len();
        let slices =
            |row| metafile.shard(row).map(<[_]>::len).or(metafile.shard_v1(row).map(<[_]>::len));
        let mut facts = json!({
            "kind": "metafile",
            "version": metafile.version(),
            "dialect": if let [only] = metafile.dialects()[..] { Some(only.to_string()) } else { None },
            "filesize": index.filesize(),
            "mode": index.mode().bits(),
            "mod_time": index.mod_time().to_string(),
            "min_shards": index.min_shards(),
            "hosts": index.hosts().iter().map(ToString::to_string).collect::<Value>(),
            "slices_per_shard": rows.map(slices).collect::<Value>(),
            "damaged": metafile.stored_bytes() < index.filesize(),
        });
        if self.show_keys {
            facts["master_key"] = hex::encode(index.key().expose()).into();
        }
        facts
    }

    fn contract(&self, contract: &Contract) -> Value {
        let (format, key) = (contract.format(), contract.renter_key());
        let roots = format.has_roots().then(|| ContractFile::peek_roots(&self.path).ok().flatten());
        let mut facts = json!({
            "kind": "contract",
            "version": format.version(),
            "dialect": format.dialect(),
            "id": contract.id().to_string(),
            "host_key": contract.host_key().map(|key| key.to_string()),
            "host_address": contract.host_address(),
            "end_height": contract.end_height(),
            "renter_public_key": hex::encode(key.public_key()),
            "revision": contract.revision().map(|signed| revision(&signed.revision)),
            "signatures_valid": format.has_revision().then(|| !contract.needs_host_revision()),
            "revision_needed_from_host": contract.needs_host_revision(),
            "root_list": roots.flatten().map(|state| match state {
                RootsState::Lost => "lost",
                RootsState::Unverified => "unverified",
                _ => "whole",
            }),
        });
        if self.show_keys {
            facts["renter_seed"] = hex::encode(key.expose()).into();
        }
        facts
    }
}

fn revision(revision: &Revision) -> Value {
    let values = |outputs: &[Output]| {
        outputs.iter().map(|output| output.value.to_string()).collect::<Value>()
    };
    json!({
        "number": revision.number,
        "file_size": revision.size,
        "merkle_root": revision.root.to_string(),
        "window_start": revision.window_start,
        "window_end": revision.window_end,
        "valid_values": values(&revision.valid_outputs),
        "missed_values": values(&revision.missed_outputs),
        "hash": hex::encode(revision.hash()),
    })
}

/// Lays the same facts out for people: one to a row, under their names.
fn tabulate(name: &str, value: &Value, rows: &mut Vec<[String; 2]>) {
    let text = match value {
        Value::Null => return,
        Value::Object(fields) => {
            for (field, value) in fields {
                tabulate(format!("{name} {}", field.replace('_', " ")).trim(), value, rows);
            }
            return;
        }
        Value::Array(items) if items.iter().any(|item| item.is_string() || item.is_object()) => {
            for (position, item) in items.iter().enumerate() {
                if position > 0 && item.is_object() {
                    rows.push(Default::default());
                }
                tabulate(if position == 0 || item.is_object() { name } else { "" }, item, rows);
            }
            return;
        }
        Value::Array(items) => items.iter().map(Value::to_string).collect::<Vec<_>>().join(" "),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.to_owned(),
        Value::String(text) => text.replace('\n', "\\n"),
        Value::Number(number) => match number.as_u64() {
            Some(bytes) if name.ends_with("size") && bytes >= 1024 => {
                format!("{} ({bytes} bytes)", size(bytes))
            }
            Some(bytes) if name.ends_with("size") => size(bytes),
            Some(mode) if name.ends_with("mode") => format!("{:04o}", mode & 0o777),
            _ => number.to_string(),
        },
    };
    rows.push([name.to_owned(), text]);
}
