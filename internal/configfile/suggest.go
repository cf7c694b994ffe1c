package configfile

import "strings"

// suggest names the choice that was probably meant, or else all of them.
func suggest(typed string, choices []string) string {
	const longest = 64 // No choice is near anything longer.
	typed = fold(typed[:min(len(typed), longest)])
	best, least := "", min(3, len(typed)/2)
	for _, choice := range choices {
		if d := distance(typed, fold(choice)); d < least || d == least && best == "" {
			best, least = choice, d
		}
	}
	if best != "" {
		return "did you mean " + best + "?"
	}
	return "want one of " + strings.Join(choices, ", ")
}

var separators = strings.NewReplacer("_", "", "-", "")

// fold makes clientId, client-id and client_id the same.
func fold(name string) string { return separators.Replace(strings.ToLower(name)) }

// distance counts the insertions, deletions and substitutions from a to b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
