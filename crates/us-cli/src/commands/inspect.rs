//! `us inspect`

use std::path::PathBuf;

use serde_json::{Value, json};
use us_renter::{Metafile, load_metafile};

use crate::console::size;
use crate::context::Context;
use crate::failure::Outcome;

/// Tell what a file is and what it holds, without asking any host
#[derive(clap::Args)]
pub struct Inspect {
    /// A metafile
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
        let facts = self.metafile(&load_metafile(&self.path)?);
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
        let mut facts = json!({
            "kind": "metafile",
            "version": metafile.version(),
            "dialect": null,
            "filesize": index.filesize(),
            "mode": index.mode().bits(),
            "mod_time": index.mod_time().to_string(),
            "min_shards": index.min_shards(),
            "hosts": index.hosts().iter().map(ToString::to_string).collect::<Value>(),
            "slices_per_shard": rows.map(|row| metafile.shard(row).map(<[_]>::len)).collect::<Value>(),
            "damaged": metafile.stored_bytes() < index.filesize(),
        });
        if self.show_keys {
            facts["master_key"] = hex::encode(index.key().expose()).into();
        }
        facts
    }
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
