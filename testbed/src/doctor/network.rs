//! What follows from the links for the radios as a whole: which are joined, and how their clocks
//! stand to each other.

use hopbench_phy::radio::Config;

/// For each radio, the lowest number that it is joined to by these pairs.
pub(super) fn groups(count: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut groups: Vec<_> = (0..count).collect();
    pairs
        .into_iter()
        .for_each(|pair| _ = join(&mut groups, pair));
    groups
}

/// Those of the pairs that join two groups, when they are taken in this order.
pub(super) fn spanning(count: usize, mut pairs: Vec<(usize, usize)>) -> Vec<(usize, usize)> {
    let mut groups: Vec<_> = (0..count).collect();
    pairs.retain(|&pair| join(&mut groups, pair));
    pairs
}

fn join(groups: &mut [usize], (one, other): (usize, usize)) -> bool {
    let (low, high) = (
        groups[one].min(groups[other]),
        groups[one].max(groups[other]),
    );
    (groups.iter_mut().filter(|group| **group == high)).for_each(|group| *group = low);
    low != high
}

/// Each radio's carrier less that of its group's reference, and that reference. `offsets_hz` has
/// sender, hearer and the first's carrier less the second's.
///
/// The reference is the radio nearest to the others. Of two, it is the one with the better crystal.
pub(super) fn carriers_hz(
    devices: &[Config],
    offsets_hz: &[(usize, usize, f64)],
) -> Vec<(f64, usize)> {
    let count = devices.len();
    let groups = groups(count, offsets_hz.iter().map(|&(from, to, _)| (from, to)));
    let mut carriers_hz: Vec<_> = (0..count)
        .map(|i| (groups[i] == i).then_some(0.0))
        .collect();
    for &(from, to, offset_hz) in (0..count).flat_map(|_| offsets_hz) {
        carriers_hz[from] = carriers_hz[from].or(carriers_hz[to].map(|hz| hz + offset_hz));
        carriers_hz[to] = carriers_hz[to].or(carriers_hz[from].map(|hz| hz - offset_hz));
    }
    let carrier_hz = |i: usize| carriers_hz[i].unwrap_or(0.0);
    let relative = |node: usize| {
        let members = || (0..count).filter(|&i| groups[i] == groups[node]);
        let distance_hz = |i| {
            members()
                .map(|j| (carrier_hz(i) - carrier_hz(j)).abs())
                .sum::<f64>()
        };
        let rank = |&i: &usize| {
            (
                distance_hz(i).round() as u64,
                !devices[i].profile().is_timed(),
            )
        };
        let reference = members().min_by_key(rank).unwrap_or(node);
        (carrier_hz(node) - carrier_hz(reference), reference)
    };
    (0..count).map(relative).collect()
}

/// The `clock_error_ppm` that moves a radio's carrier down by `offset_hz`.
pub(super) fn corrected_ppm(config: &Config, offset_hz: f64) -> f64 {
    let ppm = config.clock_error_ppm + 1e6 * offset_hz / config.frequency_hz;
    ((10.0 * ppm).round() / 10.0).clamp(-200.0, 200.0) + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_odd_one_out_is_measured_against_the_others_even_along_a_chain() {
        let devices = ["driver=hackrf"; 5].map(|device| Config::new(device, 1e9, 1e6));
        let carriers = carriers_hz(&devices, &[(2, 1, 1e3), (0, 1, 90e3), (3, 2, -2e3)]);
        assert_eq!(
            carriers,
            [(90e3, 1), (0.0, 1), (1e3, 1), (-1e3, 1), (0.0, 4)]
        );
        assert_eq!(corrected_ppm(&devices[0], 90e3), 90.0);
    }

    #[test]
    fn a_usrp_is_the_reference_of_a_hackrf() {
        let devices = ["driver=hackrf", "driver=uhd"].map(|device| Config::new(device, 1e9, 1e6));
        assert_eq!(carriers_hz(&devices, &[(0, 1, 2e4)]), [(2e4, 1), (0.0, 1)]);
    }
}
