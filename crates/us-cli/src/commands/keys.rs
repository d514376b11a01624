//! `us keys`

use std::path::PathBuf;

use serde_json::json;
use us_renter::formats::link::{KeyId, LinkError, LinkKey};
use zeroize::Zeroizing;

use crate::context::Context;
use crate::failure::{Failure, Outcome};
use crate::names::is_standard_stream;
use crate::secrets;

/// Make, list and pass on the keys of encrypted links
#[derive(clap::Subcommand)]
#[command(after_help = "\
Examples:
  us keys new family
  us keys export family > family.key
  us keys import family.key")]
pub enum Keys {
    /// Make a random key, and print its id
    New {
        /// Up to 64 letters, digits, _ and -. Links show it [default: random]
        id: Option<KeyId>,
    },
    /// List the ids
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Take in what `export` printed, 64 hex digits, or a skykey
    Import {
        /// The file that has it [default: standard input]
        file: Option<PathBuf>,
        /// Its id here [default: the one that it comes with]
        #[arg(long)]
        id: Option<KeyId>,
    },
    /// Print a key. Whoever has it can open every link under it
    Export { id: KeyId },
}

impl Keys {
    pub fn run(self, context: &Context) -> Outcome {
        let (keys, console) = (context.keys()?, &context.console);
        match self {
            Self::New { id } => {
                let random = || secrets::random().map_err(Failure::of);
                let id = match id {
                    Some(id) => id,
                    None => hex::encode(&random()?[..4]).parse().map_err(Failure::of)?,
                };
                keys.add(&id, &LinkKey::from_bytes(*random()?))?;
                console.say(format_args!(
                    "Saved in {:?}. Without it its files are lost, so keep a copy elsewhere.",
                    keys.0
                ));
                console.print(id)
            }
            Self::List { json: true } => console.print_json(
                &keys.read()?.keys().map(|id| json!({ "id": id.to_string() })).collect(),
            ),
            Self::List { json: false } => keys.read()?.keys().try_for_each(|id| console.print(id)),
            Self::Import { file, id } => {
                let text = match file.filter(|file| !is_standard_stream(file)) {
                    Some(file)
                        if file.to_str().is_some_and(|text| parse(text).is_ok())
                            && !file.exists() =>
                    {
                        return Err(Failure::Usage("other users can see arguments: give the key in a file, or on standard input".into()));
                    }
                    Some(file) => secrets::read_text(&file)?,
                    None => secrets::ask(console, "Paste the key:")?,
                };
                let (named, key) = parse(&text).map_err(Failure::of)?;
                let id = id
                    .or(named)
                    .ok_or(Failure::Usage("this key comes with no id: pass --id".into()))?;
                keys.add(&id, &key).and_then(|()| console.print(id))
            }
            Self::Export { id } => console
                .print(&*Zeroizing::new(format!("{id} {}", hex::encode(keys.get(&id)?.expose())))),
        }
    }
}

/// A key, perhaps after its id. siad puts a skykey's name behind it.
fn parse(text: &str) -> Result<(Option<KeyId>, LinkKey), LinkError> {
    let mut words = text
        .split(|mark: char| mark.is_whitespace() || "\"'".contains(mark))
        .filter(|word| !["", "="].contains(word));
    match [words.next(), words.next(), words.next()] {
        [Some(key), None, _] => {
            Ok((key.split_once("?name=").and_then(|(_, name)| name.parse().ok()), key.parse()?))
        }
        [Some(id), Some(key), None] => Ok((Some(id.parse()?), key.parse()?)),
        _ => Err(LinkError::BadKey),
    }
}
