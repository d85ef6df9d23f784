//! `peakbridge completions` and `peakbridge man`.

use clap::CommandFactory;

use super::output::print;
use super::{Cli, Failure};

pub(super) fn completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "peakbridge", &mut script);
    print(String::from_utf8_lossy(&script))
}

/// One page, with a section for each command.
pub(super) fn man_page() -> Result<(), Failure> {
    let render = || {
        let (mut page, cli) = (Vec::new(), Cli::command().disable_help_subcommand(true));
        let man = clap_mangen::Man::new(cli.clone());
        man.render_title(&mut page)?;
        man.render_name_section(&mut page)?;
        man.render_synopsis_section(&mut page)?;
        man.render_options_section(&mut page)?;
        let mut page = String::from_utf8_lossy(&page).into_owned();
        for command in cli.get_subcommands() {
            let name = format!("peakbridge {}", command.get_name());
            let man =
                clap_mangen::Man::new(command.clone().bin_name(&name).disable_help_flag(true));
            let mut section = Vec::new();
            man.render_synopsis_section(&mut section)?;
            man.render_description_section(&mut section)?;
            man.render_options_section(&mut section)?;
            page += &format!(".SH \"{}\"\n", name.to_uppercase());
            for line in String::from_utf8_lossy(&section).lines() {
                page += if line.starts_with(".SH") { ".PP" } else { line };
                page.push('\n');
            }
        }
        std::io::Result::Ok(page + CLOSING)
    };
    print(render().map_err(|error| Failure::Runtime(error.to_string()))?)
}

const CLOSING: &str = r#".SH ENVIRONMENT
.TP
\fBPEAKBRIDGE_\fISECTION\fB__\fIKEY\fR
Overrides a key of the configuration, as in PEAKBRIDGE_MQTT__PASSWORD.
.TP
\fBPEAKBRIDGE_LOG\fR
error, warn, info or debug; add frames, after a comma, for the frame trace.
.SH "EXIT STATUS"
0 on success, 1 after a failure at run time, 2 for bad usage or configuration.
"#;
