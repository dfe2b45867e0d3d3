//! The manual page and shell completions, made from the command line's own description.

use crate::args::Cli;
use crate::system::{files, terminal};
use clap::CommandFactory;
use clap_mangen::Man;
use snc::Result;

/// One page, with a section for each command.
fn render(page: &mut Vec<u8>) -> std::io::Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let main = Man::new(command.clone());
    for section in
        [Man::render_title, Man::render_name_section, Man::render_synopsis_section, Man::render_options_section]
    {
        section(&main, page)?;
    }
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (man, mut text) = (Man::new(subcommand.clone()), Vec::new());
        for section in [Man::render_description_section, Man::render_synopsis_section, Man::render_options_section] {
            section(&man, &mut text)?;
        }
        if subcommand.get_after_help().is_some() {
            man.render_extra_section(&mut text)?;
        }
        let text = String::from_utf8_lossy(&text);
        let lines = text.lines().map(|line| if line.starts_with(".SH") { ".PP" } else { line });
        page.extend(
            format!(".SH SNC {}\n{}\n", subcommand.get_name().to_uppercase(), lines.collect::<Vec<_>>().join("\n"))
                .bytes(),
        );
    }
    let mut examples = Vec::new();
    main.render_extra_section(&mut examples)?;
    page.extend(String::from_utf8_lossy(&examples).replace(".SH EXTRA", ".SH NOTES").bytes());
    Ok(())
}

pub fn man() -> Result<()> {
    let mut page = Vec::new();
    render(&mut page).map_err(files::failed("the manual page".as_ref()))?;
    terminal::print(&page)
}

pub fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "snc", &mut script);
    terminal::print(&script)
}
