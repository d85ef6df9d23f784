//! A readable name for a point whose profile gives none.

/// `thd_voltage_l1_l2` is "THD voltage L1-L2", and `harmonic_current_l3_5` "Current L3 harmonic 5".
pub(crate) fn label(name: &str) -> String {
    let mut words: Vec<&str> = name
        .split(['_', ' '])
        .filter(|word| !word.is_empty())
        .collect();
    if let ["harmonic", .., _, _] = words[..] {
        let before_order = words.len() - 1;
        words[..before_order].rotate_left(1);
    }
    let is_phase = |word: &str| matches!(word, "l1" | "l2" | "l3");
    let mut label = String::new();
    for (at, word) in words.iter().enumerate() {
        match at {
            0 => {}
            _ if is_phase(word) && is_phase(words[at - 1]) => label.push('-'),
            _ => label.push(' '),
        }
        if is_phase(word) || matches!(*word, "thd" | "ct" | "vt" | "id" | "evse" | "rcd" | "led") {
            label += &word.to_uppercase();
        } else if at == 0 {
            let mut letters = word.chars();
            label.extend(letters.next().into_iter().flat_map(char::to_uppercase));
            label += letters.as_str();
        } else {
            label += word;
        }
    }
    label
}

#[cfg(test)]
mod tests {
    use super::label;

    #[test]
    fn phases_and_abbreviations_are_capitals() {
        assert_eq!(label("thd_voltage_l1_l2"), "THD voltage L1-L2");
        assert_eq!(label("harmonic_current_l3_5"), "Current L3 harmonic 5");
        assert_eq!(
            label("energy_import_total_today"),
            "Energy import total today"
        );
    }
}
