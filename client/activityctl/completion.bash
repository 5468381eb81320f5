# shellcheck shell=bash
# Completion for activityctl(1). Commands and options come from its --help, and names from the daemon.

_activityctl() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local program=$1 verb='' word i offers names states
    local -a bus=() words
    local valued=' -H --host --address -a --action -d --data -t --type -c --category --identifier -x --extra'
    valued+=' --extras -e --es --ei --el --ef --ez --flags --label --instance --timeout -n --lines'
    valued+=' --unique --after --state '

    # COMP_WORDS is also split at the ':' and '=' of an address.
    read -ra words <<<"${COMP_LINE:0:COMP_POINT-${#current}}"
    for ((i = 1; i < ${#words[@]}; i++)); do
        word=${words[i]}
        case $word in
        --)
            if ((i == ${#words[@]} - 1)); then
                mapfile -t COMPREPLY < <(compgen -c -- "$current")
            else
                compopt -o default 2>/dev/null
            fi
            return
            ;;
        --user | --system | --address=* | --host=*) bus+=("$word") ;;
        --address | --host | -H) bus+=("$word" "${words[i + 1]}") ;;
        -*) ;;
        *) [[ $verb || $valued == *" ${words[i - 1]} "* ]] || verb=$word ;;
        esac
    done

    if [[ $previous == -H || $previous == --host ]]; then
        offers=$(compgen -A hostname)
    elif [[ $previous == --flags ]]; then
        offers='not-foreground above-client allow-oom-management waive-priority important not-perceptible'
    elif [[ $previous == --state ]]; then
        offers='waiting running done failed cancelled'
    elif [[ $valued == *" $previous "* ]]; then
        offers=''
    elif [[ $current == -* ]]; then
        offers=$("$program" ${verb:+"$verb"} --help 2>/dev/null | sed -n 's/^  \(-.,\|   \) \(--[a-z-]*\).*/\2/p')
    else
        case $verb in
        '') offers=$("$program" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p') ;;
        verify | run)
            compopt -o filenames 2>/dev/null
            mapfile -t COMPREPLY < <(compgen -o plusdirs -f -X '!*.json' -- "$current")
            return
            ;;
        ps | tree | dump | reload | new) offers='' ;;
        wait | cancel | retry)
            [[ $verb == retry ]] && states=waiting,failed,cancelled || states=waiting,running
            # A long backlog takes longer to list than anybody waits for a key.
            offers=$(timeout 2 "$program" "${bus[@]}" jobs --no-legend --state $states 2>/dev/null | cut -d' ' -f1)
            ;;
        *)
            names=$("$program" "${bus[@]}" list --no-legend 2>/dev/null | sed -n 's/^\([^ :]*\) .*/\1/p')
            if [[ $verb == force-stop ]]; then
                offers=$(cut -d/ -f1 <<<"$names" | sort -u)
            else
                offers=$names
                # Short names, once something has been typed.
                [[ -z $current ]] || offers+=" $(cut -d/ -f2 <<<"$names")"
            fi
            ;;
        esac
    fi
    mapfile -t COMPREPLY < <(compgen -W "$offers" -- "$current")
}

complete -F _activityctl activityctl
