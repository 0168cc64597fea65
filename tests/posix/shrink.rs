//! `resize --size`, downward.

use super::*;

#[test]
fn a_volume_and_its_store_shrink_as_far_as_the_files_allow() {
    for layout in LAYOUTS {
        let sandbox = Sandbox::with_volume(&format!(
            "--size 12M --memory 2M --block-size 4K --layout {layout}"
        ));
        let mount = sandbox.mount("");
        let fill = "head -c 9M /dev/zero > mnt/filler; head -c 1M /dev/urandom > mnt/large
                    for n in {1..50}; do seq $((n * 50)) > mnt/$n; done
                    sync mnt; rm mnt/filler; sha256sum mnt/* > sums";
        sandbox.sh(fill).ok();
        mount.unmount();
        let stored = || {
            sandbox
                .sh("du -sb store | cut -f1")
                .ok()
                .stdout
                .trim()
                .parse::<u64>()
                .unwrap()
        };
        let before = stored();

        let refusal = sandbox
            .melfs("resize store --size 1M")
            .fails(2, "do not fit")
            .stderr;
        let mut words = refusal.split([' ', ',']);
        let least = words.find(|word| word.ends_with('K')).unwrap();
        sandbox.melfs(&format!("resize store --size {least}")).ok();
        assert!(stored() < before / 2, "{} of {before}", stored());

        let mount = sandbox.mount("");
        let size = sandbox.sh("sha256sum --quiet -c sums; df -BK --output=size mnt | tail -n 1");
        assert_eq!(size.ok().stdout.trim(), least);
        finish(&sandbox, mount);
    }
}
