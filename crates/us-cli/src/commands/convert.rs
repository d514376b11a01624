//! `us convert`

use std::path::{Path, PathBuf};

use us_renter::{Contract, ContractFormat, save_contract};

use super::Reporting;
use super::upload::Storing;
use crate::context::Context;
use crate::failure::{Failure, Outcome};
use crate::input::Input;

/// Bring an older contract or metafile to a current version. SRC is never changed
#[derive(clap::Args)]
#[command(after_help = "\
A metafile is converted by downloading its file and storing it anew. Several contracts in one
file go into the folder DEST, each named by its id.

Examples:
  us convert old.contract new.contract
  us convert old.contract new.json
  us convert old.usa new.usa -m 10 -n 30")]
pub struct Convert {
    /// A contract or a metafile
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// The new file
    #[arg(value_name = "DEST")]
    target: PathBuf,
    /// The version of a contract [default: json if DEST ends in .json, else 3 if SRC has a place for a revision, else 4]
    #[arg(long, value_name = "VERSION", ignore_case = true)]
    to: Option<Version>,
    #[command(flatten)]
    storing: Storing,
    #[command(flatten)]
    reporting: Reporting,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Version {
    #[value(name = "3", alias = "v3")]
    Three,
    #[value(name = "4", alias = "v4")]
    Four,
    Json,
}

impl Convert {
    pub fn run(self, context: &Context) -> Outcome {
        if self
            .source
            .canonicalize()
            .is_ok_and(|real| self.target.canonicalize().is_ok_and(|same| same == real))
        {
            return Err(Failure::at(&self.target, "the source and the destination are the same"));
        }
        match Input::read(&self.source)? {
            Input::Contracts(contracts) => match &contracts[..] {
                [] => Err(Failure::at(&self.source, "the list holds no contract")),
                [contract] => self.contract(context, contract, &self.target),
                all => {
                    std::fs::create_dir_all(&self.target)
                        .map_err(|error| Failure::at(&self.target, error))?;
                    all.iter().try_for_each(|contract| {
                        self.contract(
                            context,
                            contract,
                            &self.target.join(format!("{}.contract", contract.id())),
                        )
                    })
                }
            },
            _ if self.to.is_some() => Err(Failure::Usage(
                "--to is for contracts; a metafile's version is set by --format".into(),
            )),
            Input::Metafile(metafile) => {
                let (renter, index) = (context.renter()?, metafile.index());
                let options = self.storing.options_like(
                    index.min_shards(),
                    index.hosts().len(),
                    renter.hosts().len(),
                );
                self.reporting.conclude(
                    context,
                    "Converted",
                    &self.target,
                    &renter.convert(metafile, &self.target, &options)?,
                )
            }
        }
    }

    fn contract(&self, context: &Context, contract: &Contract, target: &Path) -> Outcome {
        let format = match self.to {
            Some(Version::Three) => ContractFormat::V3,
            Some(Version::Four) => ContractFormat::V4,
            Some(Version::Json) => ContractFormat::Json,
            None if target.extension().is_some_and(|end| end.eq_ignore_ascii_case("json")) => {
                ContractFormat::Json
            }
            None if contract.format().has_revision() => ContractFormat::V3,
            None => ContractFormat::V4,
        };
        save_contract(contract, format, target, self.storing.force)?;
        context.console.say(format_args!("Converted contract {}: {target:?}", contract.id()));
        if format.has_revision() && contract.needs_host_revision() {
            context
                .console
                .say("It has no revision that both sides signed. That will come from the host.");
        }
        Ok(())
    }
}
