#compdef activityctl
# Completion for activityctl(1). Commands and options come from its --help, and names from the daemon.

local program=$words[1] previous=$words[CURRENT-1] verb states i
local -a bus offers lines
local -a valued=(-H --host --address -a --action -d --data -t --type -c --category --identifier -x --extra
    --extras -e --es --ei --el --ef --ez --flags --label --instance --timeout -n --lines --unique --after --state)

for ((i = 2; i < CURRENT; i++)); do
    case $words[i] in
    --)
        shift $i words
        ((CURRENT -= i))
        _normal
        return
        ;;
    --user | --system | --address=* | --host=*) bus+=($words[i]) ;;
    --address | --host | -H) bus+=($words[i] ${(Q)words[i+1]}) ;;
    -*) ;;
    *) [[ -n $verb ]] || ((valued[(Ie)$words[i-1]])) || verb=$words[i] ;;
    esac
done

if [[ $previous == (-H|--host) ]]; then
    _hosts
elif [[ $previous == --flags ]]; then
    _values -s , flag not-foreground above-client allow-oom-management waive-priority important not-perceptible
elif [[ $previous == --state ]]; then
    _values -s , state waiting running done failed cancelled
elif ((valued[(Ie)$previous])); then
    _message "an argument of $previous"
elif [[ $PREFIX == -* ]]; then
    offers=(${(f)"$($program $verb --help 2>/dev/null |
        sed -n '/^  \(-.,\|   \) --/ { s/^.\{6\}\(--[a-z-]*\).*\( [A-Z][a-z ].*\)$/\1:\2/; s/: /:/; p }')"})
    _describe option offers
else
    case $verb in
    '')
        offers=(${(f)"$($program --help | sed -n '/^  [a-z]/ s/^  \([a-z-]*\).* \([A-Z][a-z].*\)$/\1:\2/p')"})
        _describe command offers
        ;;
    verify | run) _files -g '*.json' ;;
    ps | tree | dump | reload | new) return 1 ;;
    wait | cancel | retry)
        [[ $verb == retry ]] && states=waiting,failed,cancelled || states=waiting,running
        # A long backlog takes longer to list than anybody waits for a key.
        lines=(${(f)"$(timeout 2 $program $bus jobs --no-legend --state $states 2>/dev/null)"})
        offers=(${lines/  /:})
        _describe job offers
        ;;
    *)
        lines=(${(f)"$($program $bus list --no-legend 2>/dev/null)"})
        offers=(${lines%% *})
        [[ $verb != force-stop ]] || offers=(${(u)offers%%/*})
        compadd -a offers || compadd -- ${offers#*/}
        ;;
    esac
fi
