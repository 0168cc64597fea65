//! Sizes, times and prices, as people type and read them.

use std::time::Duration;

use crate::keys::HashCost;

/// Every unit is a power of 1024, however it is spelled: `1G`, `1.5GiB`, `512 mb`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    refuse_comma(text)?;
    let spaced = text.replace(char::is_whitespace, " ");
    let parsed = parse_size::Config::new()
        .with_binary()
        .parse_size(spaced.trim());
    parsed.map_err(|error| format!("{error}; write a size such as 512M or 1.5G"))
}

pub fn parse_block_size(text: &str) -> Result<u32, String> {
    u32::try_from(parse_size(text)?).map_err(|_| "a block is at most 1M".into())
}

pub fn parse_cost(text: &str) -> Result<HashCost, String> {
    HashCost::with_memory(parse_size(text)?).map_err(|error| error.to_string())
}

pub fn parse_time(text: &str) -> Result<Duration, String> {
    const YEAR: Duration = Duration::from_secs(366 * 24 * 3600);
    match humantime::parse_duration(text.trim()) {
        Ok(time) if !time.is_zero() && time <= YEAR => Ok(time),
        _ => Err("write a time of up to a year with its unit, such as 30s, 10m or 2h".into()),
    }
}

pub fn parse_price(text: &str) -> Result<f64, String> {
    refuse_comma(text)?;
    match text.trim().trim_start_matches(['$', '€', '£']).parse() {
        Ok(price) if (0.0..1e12).contains(&price) => Ok(price),
        _ => Err("write a price such as 0.09, or 0".into()),
    }
}

fn refuse_comma(text: &str) -> Result<(), String> {
    if text.contains(',') {
        return Err("a comma could mark decimals or thousands; write 1.5 or 1500".into());
    }
    Ok(())
}

/// Such as `1.50 GiB`.
pub fn bytes(count: u64) -> String {
    indicatif::HumanBytes(count).to_string()
}

/// Three significant digits, or all the whole ones.
pub fn figure(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 9.0) as usize;
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_type_them() {
        for text in ["1.5G", "1.5GiB", "1536 mb", " 1.5\u{a0}GB ", "1610612736"] {
            assert_eq!(parse_size(text), Ok(3 << 29), "{text}");
        }
        for text in ["", "G", "-1G", "1,5G", "1 parsec", "99999999T"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_need_a_unit_and_prices_are_finite() {
        assert_eq!(parse_time("10m"), Ok(Duration::from_secs(600)));
        assert!(parse_time("10").is_err() && parse_time("0s").is_err());
        assert_eq!(parse_price("$0.09"), Ok(0.09));
        assert!(
            ["-1", "inf", "NaN", "0,09"]
                .iter()
                .all(|p| parse_price(p).is_err())
        );
    }

    #[test]
    fn figures_keep_three_digits() {
        let shown = [0.0, 0.001234, 12.34, 12345.6].map(figure);
        assert_eq!(shown, ["0", "0.00123", "12.3", "12346"]);
    }
}
