//! What a scan prints for one unit, as lines of a configuration.

use super::identify::{Identity, Model};
use crate::app::Config;

pub(super) fn section(config: &Config, bus: &str, unit: u8, identity: &Identity<'_>) -> String {
    let names: Vec<&str> = identity.others.iter().map(|model| model.name).collect();
    let others = names.join(" or ");
    let (heading, model) = match (identity.best, identity.others.first()) {
        (None, None) if identity.unanswered => {
            return format!(
                "\n# Unit {unit} answers, but fits no built-in profile. Some reads got no reply, so \
                 scan again with a longer --timeout.\n"
            );
        }
        (None, None) => return format!("\n# Unit {unit} answers, but fits no built-in profile.\n"),
        (None, Some(first)) => (format!("perhaps {others}"), *first),
        (Some(best), _) => (format!("{}, profile {}", title(best), best.name), best),
    };
    let mut devices = config.devices.iter();
    if let Some(known) = devices.find(|device| device.bus == bus && device.unit == unit) {
        return format!(
            "\n# Unit {unit} ({heading}) is configured as {}.\n",
            known.name
        );
    }
    let family = model.name.split('-').next().unwrap_or_default();
    let mut name = format!("{family}_{unit}");
    while config.devices.iter().any(|device| device.name == name) {
        name += "_b";
    }
    let keys = [
        format!("[device.{name}]\n"),
        format!("profile = \"{}\"\n", model.name),
        format!("bus = \"{bus}\"\n"),
        format!("unit = {unit}\n"),
    ];
    match (identity.best, others.is_empty()) {
        (Some(_), true) => format!("\n# {}\n{}", title(model), keys.concat()),
        (Some(_), false) => format!(
            "\n# {}. The profile below fits best; {others} fits too.\n{}",
            title(model),
            keys.concat()
        ),
        (None, _) => format!(
            "\n# Unit {unit} may be {others}, but its replies do not settle that.\n\
             # Scan again, or take the profile from its label and remove the # below.\n# {}",
            keys.join("# ")
        ),
    }
}

fn title(model: &Model) -> String {
    let maker = model.profile.manufacturer.as_deref().unwrap_or_default();
    format!("{maker} {}", model.profile.name)
}
